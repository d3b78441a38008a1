// The settings' menu, and its simpler screens.

import { chooseLanguage, chooseStethoscope } from "./choices.js";
import { setClock } from "./clock.js";
import { ask, expectLoss, state } from "./link.js";
import { askText, backTo, closePanel, list, showPanel, tell, work } from "./panel.js";
import { choosePin, enterPin } from "./pin.js";
import { choosePrinter, printerName } from "./printer.js";
import { question } from "./question.js";
import { recentExams } from "./recent.js";
import { exportToStick, joinFleet } from "./stick.js";
import { button, group, make, say, tile, translationNote } from "./text.js";
import { upgradeFromStick } from "./upgrade.js";
import { chooseNetwork } from "./wifi.js";

const NEEDS_HOST = ["wifi", "clock", "fleet", "export", "upgrade"];

const close = () => button(say("settings.close"), closePanel);

export async function openSettings() {
  ((await ask("has_pin")) ? enterPin : choosePin)([close()], () => menu());
}

// `news` is what has just been done, if anything.
function menu(news) {
  work("", "settings", {}, (now) => {
    const back = () => [backTo(menu)];
    const saved = () => menu(say("settings.saved"));
    const language = translationNote() && say("settings.machine");
    // Each has the line under its name, and its screen.
    const items = {
      recent: ["", () => recentExams(menu)],
      stethoscope: [
        now.stethoscope ?? say("stethoscope.none"),
        () => chooseStethoscope(now.stethoscope, back, saved),
      ],
      printer: [
        printerName(now.printer.device),
        () => choosePrinter(now.printer, now.fixed.includes("printer"), menu),
      ],
      wifi: ["", () => chooseNetwork(menu)],
      language: [language, () => chooseLanguage(now.languages, back)],
      clock: ["", () => setClock(menu, saved)],
      clinic: [now.clinic, () => nameClinic(now.clinic, saved)],
      keep_audio: [say(now.keep_audio ? "outcome.yes" : "outcome.no"), () => keepAudio(saved)],
      fleet: [now.broker ? state.kiosk : "", () => joinFleet(menu)],
      export: ["", () => exportToStick(menu)],
      upgrade: [state.version, () => upgradeFromStick(menu)],
      checks: ["", checks],
      pin: ["", () => choosePin(back(), saved)],
    };
    const tiles = Object.entries(items).map(([name, [detail, open]]) => {
      const fixed = now.fixed.includes(name) || (!now.host_controls && NEEDS_HOST.includes(name));
      const element = tile(say(`settings.${name}`), fixed ? say("settings.fixed") : detail, open);
      return Object.assign(element, { disabled: fixed && name !== "printer", id: `settings-${name}` });
    });
    showPanel(say("settings.title"), [close()], group("div", "tiles", ...tiles));
    if (news) tell(news, "good");
  });
}

function nameClinic(clinic, saved) {
  askText(say("settings.clinic"), { value: clinic ?? "", longest: 80, back: menu }, (name) =>
    work("", "set_clinic", { name }, saved),
  );
  tell(say("settings.clinic_hint"));
}

function keepAudio(saved) {
  const answer = (keep) => () => work("", "keep_audio", { keep }, saved);
  question(say("settings.keep_audio"), say("settings.keep_audio_hint"), [
    [say("outcome.yes"), answer(true)],
    [say("outcome.no"), answer(false)],
    [say("settings.back")],
  ]);
}

function checks() {
  const rows = list();
  const again = button(say("settings.check_again"), checks, "waits");
  showPanel(say("settings.checks"), [again, backTo(menu)], rows);
  work(say("settings.checking"), "checks", {}, (found) => {
    const faultsFirst = ["FAULT", "note", "ok"].flatMap((v) => found.filter((c) => c.verdict === v));
    for (const { part, verdict, code, detail } of faultsFirst) {
      const words = make("p", say(`check.${code}`, {}, detail));
      if (verdict === "FAULT") words.append(Object.assign(make("small", detail), { lang: "en" }));
      rows.append(group("div", `check ${verdict}`, make("b", say(`part.${part}`, {}, part)), words));
    }
  });
}

export function powerOff() {
  const switchOff = () => {
    const words = say("settings.powering_off");
    expectLoss(words);
    const begun = () => showPanel(say("settings.power"), [], make("p", words, "notice"));
    showPanel(say("settings.power"), [close()]);
    work(words, "power_off", {}, begun, () => expectLoss());
  };
  question(say("settings.power_question"), say("settings.power_hint"), [
    [say("settings.power"), switchOff],
    [say("settings.back")],
  ]);
}

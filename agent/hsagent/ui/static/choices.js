// The language and the stethoscope, which both the first start and the settings offer.
// `buttons` is a function, since their words change with the language.

import { askDigits, backTo, list, showPanel, tell, work } from "./panel.js";
import { button, group, loadWords, say, tile, translationNote } from "./text.js";

const NEAR_DBM = -65;

export function chooseLanguage(languages, buttons) {
  const chosen = async () => {
    await loadWords();
    chooseLanguage(languages, buttons);
  };
  const tiles = Object.entries(languages).map(([language, name]) =>
    Object.assign(button(name, () => work("", "set_language", { language }, chosen)), {
      lang: language,
      ariaPressed: language === say("page.language"),
    }),
  );
  showPanel(say("settings.language"), buttons(), group("div", "tiles languages", ...tiles));
  tell(translationNote());
}

export function chooseStethoscope(pinned, buttons, onChosen) {
  const again = () => chooseStethoscope(pinned, buttons, onChosen);
  const rows = list();
  const search = button(say("settings.search_again"), again, "waits");
  showPanel(say("settings.stethoscope"), [search, ...buttons()], rows);
  work(say("stethoscope.searching"), "stethoscopes", {}, (found) => {
    tell(say(found.length ? "stethoscope.choose" : "check.not_in_range"), found.length ? "" : "poor");
    for (const each of found) {
      const row = tile(each.name || each.pin, describe(each), () => pin(each, null, again, onChosen));
      rows.append(Object.assign(row, { disabled: !each.device, ariaPressed: each.pin === pinned }));
    }
  });
}

function describe({ device, pin, rssi_dbm, code }) {
  if (code) return say(`check.${code}`);
  if (device === "audio") return say("stethoscope.wired");
  const near = rssi_dbm === null || rssi_dbm >= NEAR_DBM;
  return `${pin} · ${say(near ? "stethoscope.near" : "stethoscope.far")}`;
}

function pin(found, passkey, back, onChosen) {
  const askPasskey = ({ code }) => {
    if (code !== "passkey_needed") return false;
    const entry = { hint: say("check.passkey_needed"), longest: 6, buttons: [backTo(back)] };
    askDigits(say("stethoscope.passkey"), entry, (digits) => pin(found, digits, back, onChosen));
    return true;
  };
  const details = { device: found.device, pin: found.pin, passkey };
  work(say("stethoscope.connecting"), "choose_stethoscope", details, onChosen, askPasskey);
}

// A new kiosk's first minutes: language, stethoscope, a practice recording, and a PIN.
// Every step can be passed, so a kiosk whose stethoscope is flat is never stuck here.

import { practiceAdvice } from "./advice.js";
import { chooseLanguage, chooseStethoscope } from "./choices.js";
import { state } from "./link.js";
import { showMonitor } from "./monitor.js";
import { backTo, closePanel, panel, showPanel, tell, work } from "./panel.js";
import { choosePin } from "./pin.js";
import { button, byId, group, say } from "./text.js";

const later = (step) => button(say("first.later"), () => step());
const next = (step) => button(say("first.next"), () => step(), "primary");

export function firstStart() {
  showPanel(say("page.title"), []);
  work("", "settings", {}, ({ fixed, languages }) => {
    if (fixed.includes("language")) stethoscope();
    else chooseLanguage(languages, () => [next(stethoscope)]);
  });
}

function stethoscope() {
  work("", "settings", {}, ({ fixed, stethoscope: pinned }) => {
    if (fixed.includes("stethoscope")) practice();
    else chooseStethoscope(pinned, () => [backTo(firstStart), later(practice)], practice);
  });
}

function practice() {
  const [pass, proceed] = [later(pin), next(pin)];
  const slot = group("div", "slot");
  showPanel(say("first.practice"), [backTo(stethoscope), pass, proceed], slot);
  slot.append(byId("monitor"));
  const earlier = state.lone?.id;
  let heard = false;
  panel.refresh = () => {
    const { live, lone } = state;
    heard ||= Boolean(lone && lone.id !== earlier && !lone.fault && !lone.too_noisy);
    [pass.hidden, proceed.hidden] = [heard, !heard];
    const [words, tone] = practiceAdvice() ?? [];
    if (heard && !live) tell(say("first.practice_good"), "good");
    else if (tone === "poor") tell(words, tone);
    else tell(say("first.practice_how"), "act");
    showMonitor(live, 30);
  };
  panel.refresh();
}

function pin() {
  const finish = () => work("", "finish_first_start", {}, closePanel);
  work("", "has_pin", {}, (isSet) => (isSet ? finish() : choosePin([later(finish)], finish)));
}

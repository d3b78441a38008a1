// The frame that the settings and the first start are drawn in, over the start screen.

import { digitKeys, keyboard } from "./keyboard.js";
import { ask, state } from "./link.js";
import { stopPlaying } from "./player.js";
import { settle } from "./question.js";
import { button, byId, explain, group, make, say, write } from "./text.js";

// Sooner than the agent locks, so that nothing private is left on an unattended screen.
const UNATTENDED_MS = 180000;

// `screen` is the <main> to show, or null. `refresh` is called with each new state,
// and `onErasure` when an exam has been erased.
export const panel = {
  screen: null, exam: null, refresh: null, onErasure: null, changed: null, guided: false,
};
let turn = 0;
let unattended;

export function showPanel(title, buttons, ...body) {
  fill(title, buttons, body);
  turnTo("panel");
}

function fill(title, buttons, body) {
  write("panel-title", title);
  byId("panel-buttons").replaceChildren(...buttons.filter(Boolean));
  // The live monitor may be on loan to the body, and must stay in the document.
  if (byId("panel-body").contains(byId("monitor"))) byId("home-monitor").append(byId("monitor"));
  byId("panel-body").replaceChildren(...body.filter(Boolean));
  tell("");
}

export function turnTo(screen, exam = null) {
  turn += 1;
  Object.assign(panel, { screen, exam, refresh: null, onErasure: null });
  byId("panel").classList.remove("busy");
  stopPlaying();
  settle();
  panel.changed();
  attended();
}

export function closePanel() {
  ask("lock");
  byId("confirm").close();
  fill("", [], []);
  turnTo(null);
}

export const backTo = (screen) => button(say("settings.back"), () => screen());

export function tell(text, tone = "", detail = "") {
  write("panel-status", text, tone);
  byId("panel-status").dataset.detail = detail;
  byId("panel-status").hidden = !text;
}

// Asks, saying `words` in the meantime. A refusal is shown, unless `onRefusal` deals with it.
// Neither callback runs if the user has moved to another screen.
export async function work(words, request, details, onAnswer, onRefusal) {
  const mine = turn;
  if (words) tell(words, "act");
  byId("panel").classList.add("busy");
  const [answer, refusal] = await ask(request, details).then(
    (value) => [value],
    (reason) => [null, reason],
  );
  if (mine !== turn) return;
  byId("panel").classList.remove("busy");
  if (words) tell("");
  if (!refusal) onAnswer(answer);
  else if (refusal.code === "locked") closePanel();
  else if (!onRefusal?.(refusal)) tell(explain(refusal), "poor", refusal.detail);
}

export const list = (...rows) => group("div", "list", ...rows);

function entryField(title, maxLength, value) {
  const fixed = { inputMode: "none", autocomplete: "off", spellcheck: false, id: "typed" };
  return Object.assign(make("input"), fixed, { ariaLabel: title, maxLength, value });
}

export function askText(title, { value = "", longest, back }, onDone) {
  const field = entryField(title, longest, value);
  const done = button(say("settings.ok"), () => onDone(field.value), "primary");
  field.onkeydown = ({ key }) => key === "Enter" && done.click();
  showPanel(title, [backTo(back), done], field, keyboard(field));
  field.focus();
}

export function askDigits(title, { hint, longest, secret, buttons }, onDone) {
  const field = entryField(title, longest, "");
  if (secret) field.classList.add("secret");
  const submit = () => {
    const digits = field.value;
    field.value = "";
    if (digits) onDone(digits);
  };
  const done = button(say("settings.ok"), submit, "primary");
  field.onkeydown = ({ key }) => key === "Enter" && done.click();
  const keys = Object.assign(group("div", "keypad", ...digitKeys(() => field, done)), { dir: "ltr" });
  const words = group("div", "stack", field, make("p", hint));
  showPanel(title, buttons, group("div", "digits", words, keys));
  field.focus();
}

function attended() {
  clearTimeout(unattended);
  unattended = setTimeout(() => panel.screen && !state.first_start && closePanel(), UNATTENDED_MS);
}
for (const type of ["pointerdown", "keydown"]) addEventListener(type, attended);

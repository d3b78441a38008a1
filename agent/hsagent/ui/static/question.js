// A question over the page, and the guard against double taps.

import { button, byId, write } from "./text.js";

const DOUBLE_TAP_MS = 500;
let settled;

// The second half of a double tap must not land on the next screen's button.
export function settle() {
  document.body.classList.add("settling");
  clearTimeout(settled);
  settled = setTimeout(() => document.body.classList.remove("settling"), DOUBLE_TAP_MS);
}

// Each answer is its words and what it does, if anything. The last is the safe one.
// A slip's `code` is shown large.
export function question(title, detail, answers, tone = "", code = "") {
  const dialog = byId("confirm");
  write("confirm-title", title, tone);
  write("confirm-detail", detail);
  write("confirm-code", code);
  const buttons = answers.map(([words, act]) =>
    button(words, () => {
      dialog.close();
      act?.();
    }),
  );
  Object.assign(buttons.at(-1), { className: "primary", autofocus: true });
  byId("confirm-buttons").replaceChildren(...buttons);
  if (!dialog.open) dialog.showModal();
  settle();
}

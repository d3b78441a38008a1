// Printing a slip, and choosing the printer. The agent prints: the browser never does.

import { ask, state } from "./link.js";
import { backTo, list, showPanel, tell, work } from "./panel.js";
import { question } from "./question.js";
import { button, byId, explain, say, tile, write } from "./text.js";

const ROLLS_MM = [58, 80];

// The browser's own dialogs could save a person's details as a file that no erasure reaches.
addEventListener("contextmenu", (event) => event.preventDefault());
addEventListener("keydown", (event) => {
  // By key code, which browsers use for their shortcuts on a keyboard of any script: P and S.
  if ((event.ctrlKey || event.metaKey) && [80, 83].includes(event.keyCode)) event.preventDefault();
});

// With no printer, the code is shown large in place of the button.
export function offerSlip({ id, code }, request) {
  const control = byId("print");
  const label = (key, disabled = false) =>
    Object.assign(control, { textContent: say(key), disabled });
  const isShown = () => control.onclick === send && control.checkVisibility?.() !== false;
  async function send() {
    label("printer.printing", true);
    const refusal = await ask(request, { exam_id: id }).then(() => null, (reason) => reason);
    if (!isShown()) return;
    label(refusal ? "outcome.print" : "printer.again");
    const answers = [[say("settings.back")], [say("printer.again"), send]];
    if (refusal) question(explain(refusal), say("outcome.copy_code"), answers, "", code);
  }
  label("outcome.print");
  Object.assign(control, { onclick: send, hidden: !state.has_printer });
  byId("copy").hidden = state.has_printer;
  write("copy-code", code);
}

export const printerName = (device) => (device ? device.replace(/^\w+:/, "") : say("printer.none"));

// A printer that the configuration sets can still be tested.
export function choosePrinter(chosen, fixed, back, news) {
  const again = (now = chosen, words) => choosePrinter(now, fixed, back, words);
  const tested = () => tell(say("printer.sent"), "good");
  const test = () => work(say("printer.printing"), "print_test", {}, tested);
  const buttons = [
    !fixed && button(say("settings.search_again"), () => again(), "waits"),
    chosen.device && button(say("printer.test"), test, "waits"),
    backTo(back),
  ];
  const rows = list();
  showPanel(say("settings.printer"), buttons, rows);
  const offer = (device, paper_mm, detail) => {
    const saved = () => again({ device, paper_mm }, say("settings.saved"));
    const choose = () => work("", "choose_printer", { device, paper_mm }, saved);
    const ariaPressed = device === chosen.device && paper_mm === chosen.paper_mm;
    rows.append(Object.assign(tile(printerName(device), detail, choose), { ariaPressed }));
  };
  if (fixed) return tell(`${printerName(chosen.device)} · ${say("settings.fixed")}`);
  work("", "printers", {}, (devices) => {
    if (news) tell(news, "good");
    else if (!devices.length) tell(say("printer.none_found"), "poor");
    for (const device of devices) {
      if (device.startsWith("cups:")) offer(device, ROLLS_MM[0], say("printer.office"));
      else for (const width of ROLLS_MM) offer(device, width, say("printer.roll", { width }));
    }
    offer(null, ROLLS_MM[0], say("printer.none_hint"));
  });
}

// The exams that the kiosk has stored: look one up, listen to it, and print its slip again.

import { dateOf, describePerson, showOutcome, verdictOf } from "./outcome.js";
import { askText, backTo, list, panel, showPanel, tell, turnTo, work } from "./panel.js";
import { togglePlaying } from "./player.js";
import { button, byId, make, say, tile } from "./text.js";

const NAMED_BUTTONS = 5;

export function recentExams(back, search = "") {
  const again = (typed = search) => recentExams(back, typed);
  const find = () => askText(say("recent.find"), { value: search, longest: 40, back: again }, again);
  const rows = list();
  showPanel(say("settings.recent"), [button(say("recent.search"), find), backTo(back)], rows);
  panel.onErasure = () => again();
  work("", "recent_exams", { search }, (exams) => {
    if (!exams.length) tell(say("recent.none"));
    else if (search) tell(say("recent.matching", { search }));
    for (const exam of exams) {
      const open = () => work("", "recent_exam", { exam_id: exam.id }, (it) => show(it, again));
      const name = [exam.reference, exam.code].filter(Boolean).join(" · ");
      const details = [...describePerson(exam), dateOf(exam) ?? say("recent.undated")];
      const row = tile(name, details.join(" · "), open, "stored");
      row.append(make("span", verdictOf(exam), exam.outcome));
      rows.append(row);
    }
  });
}

function show(exam, back) {
  showOutcome(exam, true);
  const players = exam.sites.map(({ site, has_sound, result_id }, index) => {
    const name = exam.sites.length > NAMED_BUTTONS ? index + 1 : say(`site.${site}`);
    const control = button(name, () => togglePlaying(control, "kept_sound", result_id), "play");
    return Object.assign(control, { disabled: !has_sound });
  });
  const silent = players.every(({ disabled }) => disabled);
  byId("listen").replaceChildren(...(silent ? [make("p", say("refused.sound_not_kept"))] : players));
  byId("leave").onclick = () => back();
  turnTo("outcome", exam);
  panel.onErasure = () => back();
}

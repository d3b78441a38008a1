// An exam under way: the site in hand, and the review of those that are done.

import { hindrance, quieten, remedy, statusOf } from "./advice.js";
import { drawSites } from "./chest.js";
import { state, tap } from "./link.js";
import { showMonitor } from "./monitor.js";
import { togglePlaying } from "./player.js";
import { question } from "./question.js";
import { button, byId, say, write } from "./text.js";

// What each stage shows. The rest of these are hidden.
const PARTS = {
  site: ["site-advice", "site-monitor", "stop", "open-review", "skip", "record"],
  poor_site: ["unusable", "stop", "open-review", "skip", "retry"],
  review: ["review", "stop", "back"],
  // Its buttons lie high, so that a late tap can't land on the outcome's "Next person".
  last_look: ["site-advice", "open-review", "finish"],
};
export const isExamStage = (stage) => stage in PARTS;

const inHand = () => state.exam.sites.find(({ site }) => site === state.site);
const finished = () => state.exam.sites.filter(({ status }) => status !== "pending");

export function enterExamStep() {
  const { exam, site, stage } = state;
  for (const id of Object.values(PARTS).flat()) byId(id).hidden = !PARTS[stage].includes(id);
  byId("open-review").disabled = !finished().length;
  drawSites(exam.sites, site);
  const progress = { number: exam.sites.indexOf(inHand()) + 1, count: exam.sites.length };
  write("site-name", say(site ? `site.${site}` : "exam.all_done"));
  write("site-number", site ? say("exam.progress", progress) : "");
  write("site-where", site ? say(`where.${site}`) : "");
  write("skip", say(state.redoing ? "exam.keep" : "exam.skip"));
  if (stage === "poor_site") showSetback(state.attempt);
  if (stage === "review") showReview();
}

function showSetback(attempt) {
  const noisy = statusOf(attempt) === "noisy";
  write("unusable-title", say(noisy ? "exam.too_noisy" : "exam.unusable"));
  write("remedy", noisy ? quieten(attempt) : remedy(attempt.fault, attempt.reason));
  if (noisy) write("skip", say("exam.move_on"));
}

export function showExam() {
  const { live, stage } = state;
  byId("record").disabled = Boolean(live) || !state.hearing;
  if (stage === "last_look") {
    write("site-advice", say("exam.last_look", { seconds: state.last_look_s }), "good");
  } else if (hindrance()) write("site-advice", hindrance(), "poor");
  else if (live) write("site-advice", say("exam.hold"), "good");
  else write("site-advice", say(state.needs_lift ? "exam.lift" : "exam.place"), "act");
  showMonitor(live, state.site_s);
}

function showReview() {
  const numbers = state.exam.sites.map(({ site, status }, index) =>
    Object.assign(button(index + 1, () => tap("review", { site })), {
      disabled: status === "pending",
      ariaPressed: site === state.site,
      ariaLabel: say(`site.${site}`),
    }),
  );
  byId("review-sites").replaceChildren(...numbers);
  const { result_id, findings } = inHand();
  const refers = Object.values(findings).some(({ positive }) => positive);
  const notes = [`${say("outcome.recording")}: ${say(`outcome.${statusOf(inHand())}`)}.`];
  write("review-note", [...notes, refers ? say("exam.finding_stays") : ""].join(" "));
  byId("play").disabled = !result_id;
}

export function announceUrgency() {
  const answers = [[say("exam.carry_on")], [say("exam.stop_for_slip"), () => tap("stop")]];
  question(say("outcome.urgent"), say("outcome.urgent_advice"), answers, "alarm");
}

export function wireExam() {
  for (const action of ["record", "retry", "skip", "redo", "back", "edit"]) {
    byId(action).onclick = () => tap(action);
  }
  byId("finish").onclick = () => tap("stop");
  byId("open-review").onclick = () => {
    const latest = finished().find(({ site }) => site === state.attempt?.site);
    tap("review", { site: (latest ?? finished().at(-1)).site });
  };
  byId("play").onclick = () => togglePlaying(byId("play"), "site_sound", inHand().result_id);
  byId("stop").onclick = () =>
    question(say("exam.stop_question"), say("exam.stop_detail"), [
      [say("exam.stop"), () => tap("stop")],
      [say("exam.edit"), () => tap("edit")],
      [say("exam.carry_on")],
    ]);
}

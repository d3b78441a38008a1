// The end of an exam. The agent has put it into words, which the slip shares.

import { state } from "./link.js";
import { offerSlip } from "./printer.js";
import { byId, group, localTime, make, say, write } from "./text.js";

const SIGNS = {
  refer: "M24 13v14M24 34v1",
  nothing_found: "M14 25l7 7 13-15",
  could_not_assess: "M18 19a6 6 0 1 1 9 5q-3 2-3 5M24 35v1",
};
const NAMED_COLUMNS = 5;

export function describePerson({ age_group, age_years, sex }) {
  const years = age_years !== null && say("exam.years", { years: age_years });
  return [age_group && say(`exam.${age_group}`), years, sex && say(`sex.${sex}`)].filter(Boolean);
}

export const dateOf = (exam) => (exam.clock?.trusted ? localTime(new Date(exam.recorded_at)) : null);

export const verdictOf = (exam) => say(exam.urgent ? "outcome.urgent" : `outcome.${exam.outcome}`);

// A stored exam is one from the list of recent exams, and not the person in the chair.
export function showOutcome(exam, stored = false) {
  const { recordings, findings, research, remarks } = exam.wording;
  showVerdict(exam);
  byId("reasons").replaceChildren(...reasons(exam));
  byId("findings").replaceChildren(headings(exam), ...[recordings, ...findings].map(row));
  byId("research").hidden = !research.length;
  byId("research").replaceChildren(make("caption", say("outcome.research")), ...research.map(row));
  write("remarks", remarks);
  offerSlip(exam, stored ? "print_stored_slip" : "print_slip");
  byId("again").hidden = stored || !(exam.interrupted || exam.outcome === "could_not_assess");
  byId("done").hidden = stored;
  byId("leave").hidden = byId("listen").hidden = !stored;
  byId("details").scrollTop = 0;
}

function showVerdict({ outcome, wording, heart_rate_bpm: rate, code }) {
  byId("verdict").className = outcome;
  byId("sign").setAttribute("d", SIGNS[outcome]);
  write("verdict-name", wording.verdict);
  write("verdict-advice", wording.advice);
  write("verdict-rate", rate ? say("exam.bpm", { rate: Math.round(rate) }) : "");
  write("verdict-code", code);
}

function reasons({ outcome, wording }) {
  const lines = [...wording.reasons];
  if (outcome === "refer" && state.clinic) lines.push([`${say("slip.clinic")}: ${state.clinic}`]);
  return lines.map((line) => make("li", ...line));
}

function headings({ sites }) {
  const named = sites.length <= NAMED_COLUMNS;
  const cells = sites.map(({ site }, index) => make("th", named ? say(`site.${site}`) : index + 1));
  return group("tr", "head", make("th"), make("th", say("outcome.overall")), ...cells);
}

function row({ name, overall, sites }) {
  return group("tr", "", make("th", name), ...[overall, ...sites].map((cell) => make("td", ...cell)));
}

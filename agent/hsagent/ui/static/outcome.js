// The end of an exam. The same elements, styled for paper, are the slip.

import { byId, make, say, write } from "./text.js";

const SIGNS = {
  refer: "M24 13v14M24 34v1",
  nothing_found: "M14 25l7 7 13-15",
  could_not_assess: "M18 19a6 6 0 1 1 9 5q-3 2-3 5M24 35v1",
};
const NAMED_COLUMNS = 5;

const labelName = (label) => say(`label.${label}`, {}, label);

export function showOutcome(state) {
  const { exam } = state;
  byId("verdict").className = exam.outcome;
  byId("sign").setAttribute("d", SIGNS[exam.outcome]);
  write("verdict-name", say(`outcome.${exam.outcome}`));
  const advice = [
    say(`outcome.${exam.fault ?? `${exam.outcome}_advice`}`),
    exam.interrupted && say("outcome.interrupted"),
    exam.simulated && say("outcome.simulated"),
  ];
  write("verdict-advice", advice.filter(Boolean).join(" "));
  const rate = exam.heart_rate_bpm;
  write("verdict-rate", rate ? say("exam.bpm", { rate: Math.round(rate) }) : "");

  const withUse = (use) => Object.keys(exam.findings).filter((l) => exam.findings[l].use === use);
  const [referral, research] = [withUse("referral"), withUse("research")];
  byId("findings").replaceChildren(
    headings(exam),
    recordings(exam),
    ...referral.map((label) => findingRow(state, label)),
  );
  byId("research").hidden = !research.length;
  byId("research").replaceChildren(
    make("caption", say("outcome.research")),
    ...research.map((label) => findingRow(state, label)),
  );
  write("remarks", remarks(state, referral).join(" "));
  byId("slip").replaceChildren(...slipLines(exam));
  byId("details").scrollTop = 0;
}

function row(name, overall, cells) {
  const line = make("tr");
  line.append(make("th", name), overall, ...cells);
  return line;
}

function headings({ sites }) {
  const named = sites.length <= NAMED_COLUMNS;
  const cells = sites.map(({ site }, index) => make("th", named ? say(`site.${site}`) : index + 1));
  return Object.assign(row("", make("th", say("outcome.overall")), cells), { className: "head" });
}

function recordings({ sites }) {
  const usable = sites.filter(({ status }) => status === "ok").length;
  const cells = sites.map(({ status }) => make("td", say(`outcome.${status}`), status));
  return row(say("outcome.recording"), make("td", `${usable} / ${sites.length}`), cells);
}

function findingRow({ exam, min_usable_sites }, label) {
  const cell = (finding, yes, no) => {
    if (!finding) return make("td", "–");
    const text = finding.class ?? say(finding.positive ? yes : no);
    return make("td", text, finding.positive ? "positive" : "");
  };
  const word = exam.findings[label].use === "referral" ? "found" : "flagged";
  const heardAt = exam.sites.filter(({ findings }) => findings[label]).length;
  const negative = heardAt < min_usable_sites ? "outcome.unsure" : `outcome.not_${word}`;
  return row(
    labelName(label),
    cell(exam.findings[label], `outcome.${word}`, negative),
    exam.sites.map(({ findings }) => cell(findings[label], "outcome.yes", "outcome.no")),
  );
}

function remarks({ exam, for_other_age }, referral) {
  const group = say(exam.age_group === "adult" ? "outcome.children" : "outcome.adults");
  const line = (key, forOthers) => {
    const labels = Object.keys(exam.skipped).filter((l) => for_other_age.includes(l) === forOthers);
    return labels.length ? [say(key, { label: labels.map(labelName).join(", "), group })] : [];
  };
  const lines = [...line("outcome.only_for", true), ...line("outcome.not_checked", false)];
  const outvoted = (label) =>
    !exam.findings[label].positive && exam.sites.some((site) => site.findings[label]?.positive);
  return referral.some(outvoted) ? [say("outcome.together"), ...lines] : lines;
}

function slipLines(exam) {
  const sites = exam.sites.map(({ site }, index) => `${index + 1} ${say(`site.${site}`)}`);
  const lines = {
    reference: exam.reference,
    age: exam.age_group && say(`exam.${exam.age_group}`),
    date: exam.clock?.trusted ? localTime(new Date(exam.recorded_at)) : say("slip.date_unknown"),
    kiosk: exam.kiosk,
    exam: exam.id,
    sites: sites.length > NAMED_COLUMNS && sites.join("; "),
    models: Object.values(exam.findings).map(({ model }) => model).join(", "),
  };
  return Object.entries(lines)
    .filter(([, text]) => text)
    .flatMap(([key, text]) => [make("dt", say(`slip.${key}`)), make("dd", text)]);
}

// Year first, which reads the same way in every country.
function localTime(date) {
  const shifted = new Date(date - date.getTimezoneOffset() * 60000);
  return shifted.toISOString().slice(0, 16).replace("T", " ");
}

// The end of an exam. The same elements, styled for paper, are the slip.

import { state } from "./link.js";
import { byId, localTime, make, say, translationNote, write } from "./text.js";

const SIGNS = {
  refer: "M24 13v14M24 34v1",
  nothing_found: "M14 25l7 7 13-15",
  could_not_assess: "M18 19a6 6 0 1 1 9 5q-3 2-3 5M24 35v1",
};
const NAMED_COLUMNS = 5;
const BY_HAND = "_".repeat(16);

const labelName = (label) => say(`label.${label}`, {}, label);

export function describePerson({ age_group, age_years, sex }) {
  const years = age_years !== null && say("exam.years", { years: age_years });
  return [age_group && say(`exam.${age_group}`), years, sex && say(`sex.${sex}`)].filter(Boolean);
}

export const dateOf = (exam) => (exam.clock?.trusted ? localTime(new Date(exam.recorded_at)) : null);

export const verdictOf = (exam) => say(exam.urgent ? "outcome.urgent" : `outcome.${exam.outcome}`);

// A stored exam is one from the list of recent exams, and not the person in the chair.
export function showOutcome(exam, stored = false) {
  showVerdict(exam);
  byId("reasons").replaceChildren(...reasons(exam));
  const rows = (kind) => Object.keys(exam[kind]).map((label) => findingRow(exam, kind, label));
  byId("findings").replaceChildren(headings(exam), recordings(exam), ...rows("findings"));
  byId("research").hidden = !rows("research").length;
  byId("research").replaceChildren(make("caption", say("outcome.research")), ...rows("research"));
  write("remarks", remarks(exam).join(" "));
  byId("slip").replaceChildren(...slipLines(exam));
  drawQr(exam.qr);
  write("slip-translation", translationNote());
  byId("again").hidden = stored || !(exam.interrupted || exam.outcome === "could_not_assess");
  byId("done").hidden = stored;
  byId("leave").hidden = byId("listen").hidden = !stored;
  byId("details").scrollTop = 0;
}

function showVerdict(exam) {
  byId("verdict").className = exam.outcome;
  byId("sign").setAttribute("d", SIGNS[exam.outcome]);
  write("verdict-name", verdictOf(exam));
  const why = exam.outcome === "could_not_assess" ? exam.fault : `${exam.outcome}_advice`;
  const advice = [
    say(exam.urgent ? "outcome.urgent_advice" : `outcome.${why}`, {}, exam.reason ?? ""),
    exam.interrupted && say("outcome.interrupted"),
    exam.simulated && say("outcome.simulated"),
  ];
  write("verdict-advice", advice.filter(Boolean).join(" "));
  const rate = exam.heart_rate_bpm;
  write("verdict-rate", rate ? say("exam.bpm", { rate: Math.round(rate) }) : "");
  write("verdict-code", exam.code);
}

function reasons(exam) {
  const signs = exam.danger_signs.map((sign) => say(`sign.${sign}`)).join(", ");
  const heard = Object.entries(exam.findings).map(([label, finding]) => whatWasHeard(label, finding));
  const lines = [
    [signs && say("outcome.signs", { signs }), "alarm"],
    ...heard.map((line) => [line, "alarm"]),
    [exam.rhythm === "irregular" && say("outcome.irregular"), "warn"],
    [exam.outcome === "refer" && state.clinic && `${say("slip.clinic")}: ${state.clinic}`, "clinic"],
  ];
  return lines.filter(([text]) => text).map(([text, tone]) => make("li", text, tone));
}

function whatWasHeard(label, { positive, timing, loudness, loudest_site }) {
  const traits = [
    timing && say(`heard.${timing}`),
    loudness && say(`heard.${loudness}`),
    loudest_site && say("heard.loudest", { site: say(`site.${loudest_site}`) }),
  ].filter(Boolean);
  return positive && traits.length ? `${labelName(label)}: ${traits.join(", ")}.` : "";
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

function findingRow(exam, kind, label) {
  const cell = (finding, yes, no) => {
    if (!finding) return make("td", "–");
    const text = finding.class ?? say(finding.positive ? yes : no);
    return make("td", text, finding.positive ? "positive" : "");
  };
  const word = kind === "findings" ? "found" : "flagged";
  const heardAt = exam.sites.filter((site) => site[kind][label]).length;
  // A stored exam may have been held to another protocol than today's.
  const cleared = kind === "findings" && exam.outcome === "nothing_found";
  const enough = cleared || heardAt >= state.min_usable_sites;
  return row(
    labelName(label),
    cell(exam[kind][label], `outcome.${word}`, enough ? `outcome.not_${word}` : "outcome.unsure"),
    exam.sites.map((site) => cell(site[kind][label], "outcome.yes", "outcome.no")),
  );
}

function remarks(exam) {
  const group = say(exam.age_group === "adult" ? "outcome.children" : "outcome.adults");
  const line = (key, forOthers) => {
    const labels = Object.keys(exam.skipped).filter(
      (label) => state.for_other_age.includes(label) === forOthers,
    );
    return labels.length ? [say(key, { label: labels.map(labelName).join(", "), group })] : [];
  };
  return [...line("outcome.only_for", true), ...line("outcome.not_checked", false)];
}

function slipLines(exam) {
  const sites = exam.sites.map(({ site }, index) => `${index + 1} ${say(`site.${site}`)}`);
  const findings = Object.values({ ...exam.research, ...exam.findings });
  const lines = {
    clinic: exam.outcome !== "nothing_found" && (state.clinic ?? BY_HAND),
    code: exam.code,
    reference: exam.reference,
    person: describePerson(exam).join(", "),
    date: dateOf(exam) ?? `${say("slip.date_unknown")} ${BY_HAND}`,
    kiosk: exam.kiosk,
    exam: exam.id,
    sites: sites.length > NAMED_COLUMNS && sites.join("; "),
    models: findings.map(({ model }) => model).join(", "),
  };
  return Object.entries(lines)
    .filter(([, text]) => text)
    .flatMap(([key, text]) => [make("dt", say(`slip.${key}`)), make("dd", text, key)]);
}

function drawQr(rows) {
  const squares = rows.flatMap((line, y) =>
    [...line].map((dark, x) => (dark === "1" ? `M${x} ${y}h1v1h-1z` : "")),
  );
  byId("qr").setAttribute("viewBox", `0 0 ${rows.length} ${rows.length}`);
  byId("qr").firstElementChild.setAttribute("d", squares.join(""));
}

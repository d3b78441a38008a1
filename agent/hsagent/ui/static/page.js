// Shows each state that the agent sends, and sends back the operator's taps.

import { drawSites } from "./chest.js";
import { showMonitor } from "./monitor.js";
import { showOutcome } from "./outcome.js";
import { byId, make, say, write } from "./text.js";

const RECONNECT_MS = 1000;
const DOUBLE_TAP_MS = 500;
const NETWORK_TONES = { online: "good", connecting: "unknown", offline: "poor", local: "unknown" };

let socket;
let state;

function connect() {
  socket = new WebSocket(`ws://${location.host}/socket`);
  socket.onmessage = ({ data }) => {
    // The agent may have restarted with a newer page, or another translation.
    if (!byId("lost").hidden) return location.reload();
    show(JSON.parse(data));
  };
  socket.onclose = () => {
    byId("confirm").close();
    byId("lost").hidden = false;
    setTimeout(connect, RECONNECT_MS);
  };
}

function tap(action, details = {}) {
  socket.send(JSON.stringify({ action, step: state.step, ...details }));
}

function show(next) {
  const moved = next.step !== state?.step;
  const stage = next.stage === "poor_site" ? "site" : next.stage;
  state = next;
  byId("home").hidden = stage !== "home";
  byId("exam").hidden = stage !== "site";
  byId("outcome").hidden = stage !== "outcome";
  if (moved) enterStep();
  showStatus();
  if (stage === "home") showHome();
  if (stage === "site") showSite();
}

function enterStep() {
  byId("confirm").close();
  // The second half of a double tap must not land on the next step's button.
  document.body.classList.add("settling");
  setTimeout(() => document.body.classList.remove("settling"), DOUBLE_TAP_MS);
  byId(state.stage === "home" ? "home-monitor" : "site-monitor").append(byId("monitor"));
  if (state.exam) byId("reference").value = "";
  if (state.site) drawSites(state.exam.sites, state.site);
  if (state.stage === "outcome") showOutcome(state);
}

function showStatus() {
  const { device, network, backlog, exam } = state;
  const person = exam && [exam.age_group && say(`exam.${exam.age_group}`), exam.reference];
  write("heading", person ? person.filter(Boolean).join(" · ") : say("page.title"));
  byId("simulated").hidden = !state.simulated;
  const deviceTone = { connected: "good", searching: "unknown" }[device.state] ?? "poor";
  write("device", say(`device.${device.state}`), deviceTone);
  write("network", say(`network.${network}`), NETWORK_TONES[network]);
  if (network === "local") write("backlog", say("network.kept"), "unknown");
  else if (backlog) write("backlog", say("network.backlog", { count: backlog }), "unknown");
  else write("backlog", say("network.all_sent"), "good");
  // The driver's own words, in English, for whoever is called to help.
  for (const id of ["home-advice", "site-advice"]) {
    byId(id).dataset.detail = device.state === "fault" ? device.detail : "";
  }
  const problems = Object.entries(state.problems);
  write("problem", problems.map(([code, text]) => say(`problem.${code}`, {}, text)).join(" "));
  byId("problem").hidden = !problems.length;
}

const remedy = (fault, reason) => say(`fault.${fault}`, {}, reason ?? say("exam.unusable"));

// What stands in the way of a good recording at this moment, if anything does.
function hindrance() {
  const { device, live } = state;
  if (device.state !== "connected") return say("device.advice");
  if (live?.fault) return remedy(live.fault);
  return state.dropping_out ? remedy("dropouts") : null;
}

function showHome() {
  const { live, lone } = state;
  for (const age of ["adult", "child"]) {
    const able = state.can_assess[age];
    byId(age).lastElementChild.textContent = say(able ? `home.${age}_hint` : "home.cannot_assess");
    byId(age).classList.toggle("primary", able);
  }
  if (hindrance()) write("home-advice", hindrance(), "poor");
  else if (live) write("home-advice", say("home.lone"));
  else if (lone?.fault) write("home-advice", remedy(lone.fault), "poor");
  else if (lone?.flagged) write("home-advice", say("home.lone_flagged"), "poor");
  else if (lone) write("home-advice", say("home.lone_saved"), "good");
  else write("home-advice", say("home.prepare", { count: state.site_count }));
  showMonitor(live, 30);
}

function showSite() {
  const { exam, site, live } = state;
  const index = exam.sites.findIndex((report) => report.site === site);
  const poor = state.stage === "poor_site";
  write("site-name", say(`site.${site}`));
  write("site-number", say("exam.progress", { number: index + 1, count: exam.sites.length }));
  write("site-where", say(`where.${site}`));
  for (const id of ["site-advice", "site-monitor", "record"]) byId(id).hidden = poor;
  for (const id of ["unusable", "retry"]) byId(id).hidden = !poor;
  byId("record").disabled = Boolean(live) || !state.hearing;
  if (poor) return write("remedy", remedy(exam.sites[index].fault, exam.sites[index].reason));
  if (hindrance()) write("site-advice", hindrance(), "poor");
  else if (live) write("site-advice", say("exam.hold"), "good");
  else write("site-advice", say(state.needs_lift ? "exam.lift" : "exam.place"), "act");
  showMonitor(live, state.site_s);
}

// Most kiosks have no keyboard. Where there is one, it types into the same field.
function buildKeypad() {
  const field = byId("reference");
  field.placeholder = say("home.reference_hint");
  for (const key of "123456789-0⌫") {
    const button = make("button", key);
    if (key === "⌫") button.ariaLabel = say("home.erase");
    button.onclick = () => {
      const typed = key === "⌫" ? [...field.value].slice(0, -1).join("") : field.value + key;
      if (typed.length <= field.maxLength) field.value = typed;
    };
    byId("keypad").append(button);
  }
}

Object.assign(document.documentElement, { lang: say("page.language"), dir: say("page.direction") });
document.title = say("page.title");
for (const element of document.querySelectorAll("[data-text]")) {
  element.textContent = say(element.dataset.text);
}
byId("chest").ariaLabel = say("exam.diagram");
buildKeypad();
for (const age of ["adult", "child"]) {
  byId(age).onclick = () => tap("start", { age_group: age, reference: byId("reference").value });
}
for (const action of ["record", "retry", "skip", "done"]) byId(action).onclick = () => tap(action);
byId("stop").onclick = () => byId("confirm").showModal();
byId("carry-on").onclick = () => byId("confirm").close();
byId("really-stop").onclick = () => tap("stop");
byId("print").onclick = () => print();
addEventListener("resize", () => state && show(state));
connect();

// Shows each state that the agent sends, on the screen that it belongs to.

import { practiceAdvice } from "./advice.js";
import { announceUrgency, enterExamStep, isExamStage, showExam, wireExam } from "./exam.js";
import { firstStart } from "./first-start.js";
import { connect, state, tap } from "./link.js";
import { showMonitor } from "./monitor.js";
import { describePerson, showOutcome } from "./outcome.js";
import { closePanel, panel } from "./panel.js";
import { fillPerson, hasAge, personAdvice, showPerson, wirePerson } from "./person.js";
import { stopPlaying } from "./player.js";
import { settle } from "./question.js";
import { openSettings, powerOff } from "./settings.js";
import { byId, loadWords, say, translationNote, write } from "./text.js";
import { showUpgrading } from "./upgrade.js";

const NETWORK_TONES = { online: "good", connecting: "unknown", offline: "poor", local: "unknown" };

let step;
let urgentExam;
let erasures;

function screenNow() {
  const { stage } = state;
  if (isExamStage(stage)) return "exam";
  return stage === "outcome" ? "outcome" : (panel.screen ?? "home");
}

function show() {
  showUpgrading();
  if (state.erasures !== erasures && panel.onErasure) {
    erasures = state.erasures;
    byId("confirm").close();
    return panel.onErasure();
  }
  erasures = state.erasures;
  if (state.stage !== "home" && panel.screen) return closePanel();
  if (state.stage === "home" && state.first_start && !panel.screen && !panel.guided) {
    panel.guided = true;
    return firstStart();
  }
  const screen = screenNow();
  for (const main of document.querySelectorAll("main")) main.hidden = main.id !== screen;
  if (screen !== "panel") {
    const slot = byId(screen === "exam" ? "site-monitor" : "home-monitor");
    if (!slot.firstElementChild) slot.append(monitor);
  }
  if (state.step !== step) enterStep();
  showStatus(screen);
  if (screen === "home") showHome();
  if (screen === "exam") showExam();
  if (screen === "panel") panel.refresh?.();
}

function enterStep() {
  const { stage, exam } = state;
  step = state.step;
  byId("confirm").close();
  stopPlaying();
  settle();
  fillPerson(stage === "person" ? exam : state.carried);
  if (stage === "outcome") showOutcome(exam);
  if (!isExamStage(stage)) return;
  enterExamStep();
  if (exam.urgent && urgentExam !== exam.id) announceUrgency();
  urgentExam = exam.urgent ? exam.id : null;
}

function showStatus(screen) {
  const { device, network, backlog } = state;
  const exam = state.exam ?? panel.exam;
  const person = exam && [...describePerson(exam), exam.reference];
  write("heading", person ? person.filter(Boolean).join(" · ") : say("page.title"));
  byId("simulated").hidden = !state.simulated;
  byId("open-settings").hidden = screen !== "home" || state.stage !== "home";
  byId("power").hidden = byId("open-settings").hidden || !state.host_controls;
  byId("edit").hidden = screen !== "exam";
  byId("urgent").hidden = !(screen === "exam" && exam.urgent);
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

function showHome() {
  showPerson();
  write("home-translation", translationNote());
  const prepare = hasAge() ? say("home.prepare", { count: state.site_count }) : say("home.ask_age");
  const advice = state.stage === "person" ? [say("home.correct")] : practiceAdvice();
  write("home-advice", ...(personAdvice() ?? advice ?? [prepare]));
  if (personAdvice()) byId("home-advice").dataset.detail = "";
  byId("home-monitor").classList.toggle("idle", !state.live);
  showMonitor(state.live, 30);
}

const monitor = byId("monitor");
await loadWords();
wirePerson(() => state && show());
wireExam();
panel.changed = show;
for (const action of ["again", "done"]) byId(action).onclick = () => tap(action);
byId("power").onclick = powerOff;
byId("open-settings").onclick = openSettings;
addEventListener("resize", () => state && show());
connect(show);

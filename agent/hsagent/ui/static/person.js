// The start screen: who the person is, their consent, and the buttons that start their exam.
//
// The keys type into one field until the worker taps something else. Nothing tells a 7 from the
// start of 72, so the keys never move on by themselves, and nothing typed is dropped: an age that
// can't be right stays in view, and holds the exam back.

import { digitKeys } from "./keyboard.js";
import { ask, state, tap } from "./link.js";
import { describePerson } from "./outcome.js";
import { question } from "./question.js";
import { byId, say, write } from "./text.js";

const ADULT_YEARS = 18;
const OLDEST_YEARS = 120;
// One person's danger signs must not be left on the screen for the next.
const ABANDONED_MS = 300000;

const [age, reference] = [byId("age"), byId("reference")];
// `person.age_group` is the one that was tapped, if any.
let person, field, abandoned;

const groupOf = (years) => (years < ADULT_YEARS ? "child" : "adult");

function typedYears() {
  const isAge = /^(\d\d?|1\d\d)$/.test(age.value) && Number(age.value) <= OLDEST_YEARS;
  return isAge ? Number(age.value) : null;
}

// Why the age can't be used as it stands, if it can't.
function ageFault() {
  if (!age.value) return null;
  if (typedYears() === null) return say("home.bad_age", { age: age.value });
  if (!person.age_group || person.age_group === groupOf(typedYears())) return null;
  return say("home.wrong_group", { age: age.value, group: say(`home.${person.age_group}`) });
}

const ageGroup = () => person.age_group ?? (typedYears() === null ? null : groupOf(typedYears()));

export const hasAge = () => Boolean(ageGroup()) && !ageFault();

export function fillPerson(known) {
  age.value = known?.age_years ?? "";
  reference.value = known?.reference ?? "";
  person = {
    age_group: age.value ? null : (known?.age_group ?? null),
    sex: known?.sex ?? null,
    danger_signs: [...(known?.danger_signs ?? [])],
  };
  choose(age.value ? reference : age);
}

// The words and tone for a danger sign or a faulty age, which come before any other advice.
export function personAdvice() {
  const signs = person.danger_signs;
  if (!signs.length) return ageFault() && [ageFault(), "poor"];
  const advice = say(signs.includes("chest_pain") ? "outcome.urgent_advice" : "home.sign_advice");
  const next = state.stage === "person" ? "home.correct" : "home.start_refers";
  return [`${advice} ${ageFault() ?? say(hasAge() ? next : "home.ask_age")}`, "alarm"];
}

export function showPerson() {
  for (const group of ["adult", "child"]) {
    const hint = state.can_assess[group] ? `home.${group}_hint` : "home.cannot_assess";
    byId(group).lastElementChild.textContent = say(hint);
    byId(group).ariaPressed = ageGroup() === group;
  }
  for (const each of byId("sexes").children) each.ariaPressed = person.sex === each.value;
  for (const each of byId("signs").children) {
    each.ariaPressed = person.danger_signs.includes(each.value);
  }
  age.ariaInvalid = Boolean(ageFault());
  reference.placeholder = say("home.reference_hint");
  showStarts();
}

// Either answer to the question of consent starts the exam, and says for what age.
function showStarts() {
  const [editing, asks] = [state.stage === "person", state.asks_consent];
  const action = say(editing ? "exam.carry_on" : "home.begin");
  const who = hasAge() ? describePerson({ age_group: ageGroup(), age_years: typedYears() }) : [];
  byId("consent").hidden = byId("start-agreed").hidden = !asks;
  write("consent-question", say(state.sends_sound ? "consent.send" : "consent.keep"));
  byId("start").firstElementChild.textContent = asks ? say("outcome.no") : action;
  for (const [id, consent] of [["start-agreed", true], ["start", false]]) {
    const start = byId(id);
    start.lastElementChild.textContent = (asks ? [action, ...who] : who).join(" · ");
    start.classList.toggle("primary", !editing || state.exam.consent === consent);
    start.disabled = !hasAge();
  }
}

function choose(next) {
  field = next;
  for (const each of [age, reference]) each.classList.toggle("chosen", each === field);
  // A real keyboard follows the keys on the screen.
  if (document.activeElement !== field) field.focus();
}

async function start(consent) {
  const details = {
    ...person,
    consent,
    reference: reference.value,
    age_group: ageGroup(),
    age_years: typedYears(),
  };
  const { step } = state;
  const begin = () => tap("start", { ...details, step, last_look: true });
  const known = (state.exam ?? state.carried)?.reference === reference.value;
  // The warning is a courtesy: a fault in it must not keep anyone from an exam.
  const used = () => ask("reference_used", { reference: reference.value }).catch(() => false);
  if (!reference.value || known || !(await used())) return begin();
  question(say("home.used"), say("home.used_detail", { reference: reference.value }), [
    [say("home.used_same"), begin],
    [say("home.used_change"), () => choose(reference)],
  ]);
}

export function wirePerson(changed) {
  // A tap that follows the years shows that they are complete, and saves the tap on Reference.
  const moveOn = () => choose(age.value && hasAge() ? reference : field);
  byId("keypad").append(...digitKeys(() => field));
  age.onfocus = () => choose(age);
  age.onclick = () => (age.value = "");
  reference.onfocus = () => choose(reference);
  for (const group of ["adult", "child"]) {
    byId(group).onclick = () => {
      person.age_group = group;
      moveOn();
    };
  }
  for (const each of byId("sexes").children) {
    each.onclick = () => {
      person.sex = person.sex === each.value ? null : each.value;
      moveOn();
    };
  }
  for (const each of byId("signs").children) {
    each.onclick = () => {
      const others = person.danger_signs.filter((sign) => sign !== each.value);
      person.danger_signs = each.ariaPressed === "true" ? others : [...others, each.value];
    };
  }
  byId("start-agreed").onclick = () => start(true);
  byId("start").onclick = () => start(false);
  const touched = () => {
    clearTimeout(abandoned);
    abandoned = setTimeout(() => state.stage === "home" && changed(fillPerson()), ABANDONED_MS);
    changed();
  };
  for (const type of ["click", "input"]) byId("home").addEventListener(type, touched);
  fillPerson();
}

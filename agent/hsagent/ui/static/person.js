// The start screen: who the person is, and the buttons that start their exam.

import { digitKeys } from "./keyboard.js";
import { ask, state, tap } from "./link.js";
import { question } from "./question.js";
import { byId, say } from "./text.js";

const ADULT_YEARS = 18;
const OLDEST_YEARS = 120;
// One person's danger signs must not be left on the screen for the next.
const ABANDONED_MS = 300000;

const [age, reference] = [byId("age"), byId("reference")];
let person, field, ageDigits, abandoned;

export const hasAge = () => Boolean(person.age_group);

export function fillPerson(known) {
  const signs = [...(known?.danger_signs ?? [])];
  person = { age_group: known?.age_group ?? null, sex: known?.sex ?? null, danger_signs: signs };
  age.value = known?.age_years ?? "";
  reference.value = known?.reference ?? "";
  ageDigits = 2;
  choose(age.value ? reference : age);
}

export function showPerson() {
  for (const group of ["adult", "child"]) {
    const hint = state.can_assess[group] ? `home.${group}_hint` : "home.cannot_assess";
    byId(group).lastElementChild.textContent = say(hint);
    byId(group).ariaPressed = person.age_group === group;
  }
  for (const each of byId("sexes").children) each.ariaPressed = person.sex === each.value;
  for (const each of byId("signs").children) {
    each.ariaPressed = person.danger_signs.includes(each.value);
  }
  const editing = state.stage === "person";
  for (const [id, consent] of [["start-agreed", true], ["start", false]]) {
    const start = byId(id);
    start.firstElementChild.textContent = say(editing ? "exam.carry_on" : "home.begin");
    start.lastElementChild.hidden = !state.asks_consent;
    start.classList.toggle("primary", !editing || state.exam.consent === consent);
    start.disabled = !hasAge();
  }
  byId("start-agreed").hidden = !state.asks_consent;
  reference.placeholder = say("home.reference_hint");
}

function choose(next) {
  field = next;
  for (const each of [age, reference]) each.classList.toggle("chosen", each === field);
  if (document.activeElement === age && next === reference) reference.focus();
}

// Two digits move on to the reference, which saves a tap. A tap on the field makes room for three.
function ageTyped() {
  age.value = age.value.replace(/\D/g, "");
  if (Number(age.value) > OLDEST_YEARS) age.value = age.value.slice(0, -1);
  person.age_group = age.value ? groupOf(age.value) : null;
  if (age.value.length >= ageDigits) choose(reference);
}

const groupOf = (years) => (Number(years) < ADULT_YEARS ? "child" : "adult");

async function start(consent) {
  const details = {
    ...person,
    consent,
    reference: reference.value,
    age_years: age.value ? Number(age.value) : null,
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
  const fieldFor = (erases) => {
    if (erases && field === reference && !reference.value && age.value) choose(age);
    return field;
  };
  byId("keypad").append(...digitKeys(fieldFor));
  age.oninput = ageTyped;
  age.onfocus = () => choose(age);
  age.onclick = () => {
    [age.value, ageDigits] = ["", 3];
    ageTyped();
  };
  reference.onfocus = () => choose(reference);
  for (const group of ["adult", "child"]) {
    byId(group).onclick = () => {
      if (age.value && groupOf(age.value) !== group) age.value = "";
      person.age_group = group;
      choose(reference);
    };
  }
  for (const each of byId("sexes").children) {
    each.onclick = () => (person.sex = person.sex === each.value ? null : each.value);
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

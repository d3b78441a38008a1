// The page's words, and small helpers that only ever write them as text.

let strings = {};

export async function loadWords() {
  strings = await (await fetch("strings.json")).json();
  const root = document.documentElement;
  Object.assign(root, { lang: say("page.language"), dir: say("page.direction") });
  document.title = say("page.title");
  for (const each of root.querySelectorAll("[data-text]")) each.textContent = say(each.dataset.text);
  for (const each of root.querySelectorAll("[data-label]")) each.ariaLabel = say(each.dataset.label);
}

export function say(key, values = {}, fallback = key) {
  const text = strings[key];
  return text === undefined ? fallback : text.replace(/\{(\w+)\}/g, (_, name) => values[name]);
}

// The agent's own refusals have words under `refused`, and a stethoscope's under `check`.
export function explain({ code, values }) {
  return say(`refused.${code}`, values, say(`check.${code}`, {}, say("refused.failed")));
}

// Empty unless the words are a machine's, and no clinician has put their name to them.
export const translationNote = () =>
  say("page.translator") === "machine" ? say("page.machine_translation") : "";

export const byId = (id) => document.getElementById(id);

// Writing the same words again would make a screen reader repeat them.
export function write(id, text, tone = "") {
  const element = byId(id);
  if (element.textContent !== text) element.textContent = text;
  element.dataset.tone = tone;
}

export function make(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

export function group(tag, className, ...children) {
  const element = make(tag, "", className);
  element.append(...children.filter(Boolean));
  return element;
}

export function button(text, onclick, className = "") {
  return Object.assign(make("button", text, className), { onclick });
}

// A button with a name and, under it, a smaller line.
export function tile(name, detail, onclick, className = "") {
  const element = button("", onclick, `tile ${className}`);
  element.append(make("b", name), make("small", detail ?? ""));
  return element;
}

// Year first, which reads the same way in every country.
export function localTime(date) {
  const shifted = new Date(date - date.getTimezoneOffset() * 60000);
  return shifted.toISOString().slice(0, 16).replace("T", " ");
}

// The page's words, and small helpers that only ever write them as text.

const strings = await (await fetch("strings.json")).json();

export function say(key, values = {}, fallback = key) {
  const text = strings[key];
  return text === undefined ? fallback : text.replace(/\{(\w+)\}/g, (_, name) => values[name]);
}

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

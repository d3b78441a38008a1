// Most kiosks have no keyboard. Where there is one, it types into the same fields.

import { button, group, make, say } from "./text.js";

const ERASE = "\b";
// Each layer has its rows, and its rows with shift.
const LAYERS = {
  abc: [
    ["1234567890", "qwertyuiop", "asdfghjkl-", "zxcvbnm,.'"],
    ["1234567890", "QWERTYUIOP", "ASDFGHJKL-", "ZXCVBNM,.'"],
  ],
  "#+=": [["!\"#$%&'(", ")*+,-./:", ";<=>?@[\\", "]^_`{|}~"]],
  "áçñ": [
    ["áàâãäæç", "éèêëíîï", "óòôõöœñ", "úùûüÿºª"],
    ["ÁÀÂÃÄÆÇ", "ÉÈÊËÍÎÏ", "ÓÒÔÕÖŒÑ", "ÚÙÛÜŸºª"],
  ],
  "कखग": [
    ["ािीुूृेैोौं्", "कखगघङचछजझञट", "ठडढणतथदधनपफ", "बभमयरलवशषसह"],
    ["अआइईउऊऋ", "एऐओऔऑळ।", "ँः़ॉॅ", "०१२३४५६७८९"],
  ],
};

function typeInto(field, key) {
  const typed = key === ERASE ? [...field.value].slice(0, -1).join("") : field.value + key;
  if (typed.length > field.maxLength) return;
  field.value = typed;
  field.scrollLeft = field.scrollWidth;
  field.dispatchEvent(new Event("input"));
}

// A key never takes the focus, so the field that is being filled stays marked.
function key(text, onclick, className = "") {
  const element = button(text, onclick, `key ${className}`);
  element.onmousedown = (event) => event.preventDefault();
  return element;
}

function eraseKey(onclick) {
  const element = key("", onclick, "erase");
  element.dataset.label = "home.erase";
  element.ariaLabel = say("home.erase");
  return element;
}

// `fieldFor` gives the field that a key goes to.
export function digitKeys(fieldFor, spare = key("-", () => typeInto(fieldFor(), "-"))) {
  const digit = (text) => key(text, () => typeInto(fieldFor(), text));
  const erase = eraseKey(() => typeInto(fieldFor(), ERASE));
  return [...[..."123456789"].map(digit), spare, digit("0"), erase];
}

export function keyboard(field) {
  const board = Object.assign(make("div", "", "keyboard"), { dir: "ltr" });
  const draw = (layer, shifted) => {
    const rows = LAYERS[layer][Number(shifted)].map((row) =>
      // A dotted circle stands for the letter that a vowel sign joins.
      [...row].map((text) => key(text.replace(/\p{M}/u, "◌$&"), () => typeInto(field, text))),
    );
    const shift = key("", () => draw(layer, !shifted), "shift");
    Object.assign(shift, { ariaLabel: say("keyboard.shift"), ariaPressed: shifted });
    shift.disabled = LAYERS[layer].length === 1;
    const layers = Object.keys(LAYERS).map((name) =>
      Object.assign(key(name, () => draw(name, false)), { ariaPressed: name === layer }),
    );
    const space = key(say("keyboard.space"), () => typeInto(field, " "), "space");
    rows.push([shift, ...layers, space, eraseKey(() => typeInto(field, ERASE))]);
    board.replaceChildren(...rows.map((keys) => group("div", "", ...keys)));
  };
  draw("abc", false);
  return board;
}

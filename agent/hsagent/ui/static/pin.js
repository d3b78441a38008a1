// Typing the PIN, and choosing one. The agent checks it, and counts the attempts.

import { askDigits, tell, work } from "./panel.js";
import { say } from "./text.js";

const entry = (hint, buttons) => ({ hint: say(hint), longest: 8, secret: true, buttons });

export function enterPin(buttons, onUnlocked) {
  askDigits(say("pin.enter"), entry("pin.forgotten", buttons), (pin) =>
    work("", "unlock", { pin }, onUnlocked),
  );
}

export function choosePin(buttons, onChosen) {
  const retry = (words) => {
    choosePin(buttons, onChosen);
    tell(say(words), "poor");
  };
  askDigits(say("pin.choose"), entry("pin.why", buttons), (pin) => {
    if (!/^\d{4,8}$/.test(pin)) return retry("refused.pin_format");
    askDigits(say("pin.again"), entry("pin.why", buttons), (again) =>
      again === pin ? work("", "set_pin", { pin }, onChosen) : retry("pin.differs"),
    );
  });
}

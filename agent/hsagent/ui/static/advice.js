// What to tell the operator about the sound at this moment.

import { state } from "./link.js";
import { say } from "./text.js";

export const remedy = (fault, reason) => say(`fault.${fault}`, {}, reason ?? say("exam.unusable"));

// What stands in the way of a good recording, if anything does.
export function hindrance() {
  const { device, live } = state;
  if (device.state !== "connected") return say(`check.${device.code}`, {}, say("device.advice"));
  if (live?.fault) return remedy(live.fault);
  return state.dropping_out ? remedy("dropouts") : null;
}

// The words and tone for a placement outside an exam, or null if there is nothing to say.
export function practiceAdvice() {
  const { live, lone } = state;
  if (hindrance()) return [hindrance(), "poor"];
  if (live) return [say("home.practice")];
  if (lone?.fault) return [remedy(lone.fault), "poor"];
  return lone ? [say("home.practice_done"), "good"] : null;
}

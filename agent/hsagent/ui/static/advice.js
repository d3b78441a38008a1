// What to tell the operator about the sound at this moment.

import { state } from "./link.js";
import { say } from "./text.js";

export const remedy = (fault, reason) => say(`fault.${fault}`, {}, reason ?? say("exam.unusable"));

// What to switch off, for a live view, a result or a site that is too noisy.
export const quieten = ({ noise }) => say(`noise.${noise}`, {}, say("noise.fan"));

const tooNoisy = (sound) => `${say("exam.noisy")} ${quieten(sound)}`;

// A site's status, where "noisy" is a clear heartbeat under which a murmur could be missed.
export const statusOf = ({ status, too_noisy }) => (status === "ok" && too_noisy ? "noisy" : status);

// What stands in the way of a good recording, if anything does.
export function hindrance() {
  const { device, live } = state;
  if (device.state !== "connected") return say(`check.${device.code}`, {}, say("device.advice"));
  if (live?.fault) return remedy(live.fault);
  if (live?.too_noisy) return tooNoisy(live);
  return state.dropping_out ? remedy("dropouts") : null;
}

// The words and tone for a placement outside an exam, or null if there is nothing to say.
export function practiceAdvice() {
  const { live, lone } = state;
  if (hindrance()) return [hindrance(), "poor"];
  if (live) return [say("home.practice")];
  if (lone?.fault) return [remedy(lone.fault), "poor"];
  if (lone?.too_noisy) return [tooNoisy(lone), "poor"];
  return lone ? [say("home.practice_done"), "good"] : null;
}

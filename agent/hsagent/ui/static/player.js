// Plays one recording at a time. The agent has resampled and levelled it.

import { ask } from "./link.js";
import { question } from "./question.js";
import { byId, explain, say } from "./text.js";

const audio = byId("player");
let playing;

export function stopPlaying() {
  audio.pause();
  URL.revokeObjectURL(audio.src);
  audio.removeAttribute("src");
  if (playing) playing.ariaPressed = false;
  playing = null;
}

// A second tap on the same button stops it.
export async function togglePlaying(control, request, resultId) {
  const again = playing === control;
  stopPlaying();
  if (again) return;
  playing = control;
  control.ariaPressed = true;
  try {
    const encoded = await ask(request, { result_id: resultId });
    if (playing !== control) return;
    const bytes = Uint8Array.from(atob(encoded), (character) => character.charCodeAt(0));
    audio.src = URL.createObjectURL(new Blob([bytes], { type: "audio/wav" }));
    await audio.play();
  } catch (refusal) {
    if (playing !== control) return;
    stopPlaying();
    question(say("player.failed"), explain(refusal), [[say("settings.back")]]);
  }
}

audio.onended = stopPlaying;

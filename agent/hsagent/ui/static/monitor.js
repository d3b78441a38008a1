// The live waveform with its heart sounds marked, and the figures under it.

import { byId, say, write } from "./text.js";

// S1 and S2 differ in name and in lightness too, not only in hue.
const SOUND_COLOURS = { S1: "#ffd166", S2: "#5fb8ff" };

export function showMonitor(live, limitS) {
  const rate = live?.heart_rate_bpm;
  write("heart-rate", rate ? say("exam.bpm", { rate: Math.round(rate) }) : "–");
  if (live?.too_noisy) write("signal", say("outcome.noisy"), "poor");
  else write("signal", live ? say(`exam.${live.signal}`) : "–", live?.signal);
  const total = live?.limit_s ?? limitS;
  const done = live?.collected_s ?? 0;
  write("seconds", say("exam.seconds", { done: Math.floor(done), total }));
  Object.assign(byId("progress"), { max: total, value: done });
  draw(byId("waveform"), live?.waveform);
}

function draw(canvas, waveform) {
  const width = Math.round(canvas.clientWidth * devicePixelRatio);
  const height = Math.round(canvas.clientHeight * devicePixelRatio);
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  const pen = canvas.getContext("2d");
  const em = parseFloat(getComputedStyle(canvas).fontSize) * devicePixelRatio;
  const middle = (height + 1.2 * em) / 2;
  pen.clearRect(0, 0, width, height);
  pen.fillStyle = "#3b5560";
  pen.fillRect(0, middle, width, 1);
  if (!waveform) return;

  const column = width / waveform.columns;
  pen.font = `bold ${0.8 * em}px Latin, sans-serif`;
  pen.textAlign = "center";
  for (const [start, end, sound] of waveform.sounds) {
    pen.fillStyle = SOUND_COLOURS[sound];
    pen.globalAlpha = 0.24;
    pen.fillRect(start * column, 0, (end - start) * column, height);
    pen.globalAlpha = 1;
    pen.fillText(say(`exam.${sound.toLowerCase()}`), ((start + end) / 2) * column, em);
  }
  const unit = (height - middle - 2) / 100;
  pen.beginPath();
  waveform.high.forEach((high, index) => {
    pen.lineTo(index * column, middle - high * unit);
    pen.lineTo((index + 0.5) * column, middle - waveform.low[index] * unit);
  });
  Object.assign(pen, { strokeStyle: "#f2fbfa", lineWidth: em / 13, lineJoin: "round" });
  pen.stroke();
}

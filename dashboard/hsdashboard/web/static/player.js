// Plays an exam's recordings. The server filters, resamples and levels them, and works out the
// pictures, so the sound itself is fetched only when someone presses Play.
"use strict";

const PIXELS_A_SECOND = 150;
const WAVE_HEIGHT = 110;
const SPECTROGRAM_HEIGHT = 110;

const player = document.getElementById("player");
const audio = player.querySelector("audio");
const playButton = player.querySelector("[data-play]");
const colour = (name) => getComputedStyle(player).getPropertyValue(name);
const chosen = (name) => player.querySelector(`[name=${name}]:checked`).value;

const surfer = WaveSurfer.create({
  container: player.querySelector(".waveform"),
  media: audio,
  height: WAVE_HEIGHT,
  minPxPerSec: PIXELS_A_SECOND,
  waveColor: colour("--accent"),
  progressColor: colour("--ink"),
  cursorColor: colour("--bad"),
  cursorWidth: 2,
  cspNonce: player.dataset.nonce,
});

// Inside the waveform's own wrapper, the marks and the spectrogram scroll with it.
const marks = document.createElement("div");
const spectrogram = document.createElement("canvas");
spectrogram.part = "spectrogram";
spectrogram.style.height = `${SPECTROGRAM_HEIGHT}px`;
surfer.getWrapper().append(marks, spectrogram);

function say(text) {
  const notice = player.querySelector("p[role=status]");
  notice.textContent = text;
  notice.hidden = !text;
}

function drawMarks({ heart_sounds: sounds, duration_s: duration }) {
  marks.replaceChildren(...sounds.map(([name, start, end]) => {
    const mark = document.createElement("div");
    mark.part = `mark ${name}`;
    mark.textContent = name;
    mark.style.left = `${100 * start / duration}%`;
    mark.style.width = `${100 * (end - start) / duration}%`;
    mark.style.height = `${WAVE_HEIGHT}px`;
    return mark;
  }));
}

function drawSpectrogram({ width, height, levels }) {
  Object.assign(spectrogram, { width, height });
  const image = new ImageData(width, height);
  [...atob(levels)].forEach((level, pixel) => {
    const heat = level.charCodeAt(0) / 15;
    const blue = heat < 0.35 ? 30 + 280 * heat : heat < 0.75 ? 190 - 180 * heat : 500 * heat - 320;
    image.data.set([10 + 370 * heat, 12 + 235 * heat ** 2.2, blue, 255], 4 * pixel);
  });
  spectrogram.getContext("2d").putImageData(image, 0, 0);
}

function drawAveragedBeat(beat) {
  const figure = player.querySelector(".beat");
  figure.hidden = !beat;
  if (!beat) return;
  figure.querySelector("[data-beats]").textContent = beat.beats;
  figure.querySelectorAll(".states span").forEach((state, place) => {
    state.style.flexGrow = 1000 * (beat.bounds_s[place + 1] - beat.bounds_s[place]);
  });
  for (const band of ["whole", "high"]) {
    const edge = (sign) =>
      beat[band].map((level, step) => `${100 * step / (beat[band].length - 1)},${sign * level}`);
    const points = [...edge(1), ...edge(-1).reverse()];
    figure.querySelector(`.${band}`).setAttribute("points", points.join(" "));
  }
}

function remarks({ heart_sounds: sounds, duration_s: shown, recorded_s: recorded }) {
  const unmarked = sounds.length ? "" : "The kiosk marked no heartbeat in this recording.";
  const cut = recorded > shown + 0.01 ? ` Only the first ${shown} s of ${Math.round(recorded)} s are here.` : "";
  return unmarked + cut;
}

let latest = 0;

async function show(keepPlace) {
  const turn = ++latest;
  const [address, band] = [chosen("recording"), chosen("band")];
  const [resume, place] = [surfer.isPlaying(), keepPlace ? surfer.getCurrentTime() : 0];
  surfer.pause();
  player.dataset.state = "loading";
  playButton.disabled = true;
  try {
    const response = await fetch(`${address}/picture?band=${band}`);
    if (!response.ok) throw new Error(response.statusText);
    const picture = await response.json();
    if (turn !== latest) return;
    drawAveragedBeat(picture.averaged_beat); // First, as it takes some of the waveform's room.
    await surfer.load(`${address}/sound?band=${band}`, [picture.outline], picture.duration_s);
    drawMarks(picture);
    drawSpectrogram(picture.spectrogram);
    surfer.setTime(place);
    say(remarks(picture));
    player.dataset.state = "ready";
    playButton.disabled = false;
    if (resume) play();
  } catch {
    if (turn !== latest) return;
    player.dataset.state = "failed";
    say("This recording could not be loaded. Reload the page to try again.");
  }
}

function play() {
  surfer.play().catch((error) => {
    // Choosing another site interrupts a play that is still loading.
    if (error.name !== "AbortError") say("The sound could not be played. Reload the page.");
  });
}

playButton.addEventListener("click", () => (surfer.isPlaying() ? surfer.pause() : play()));
for (const event of ["play", "pause", "emptied"]) {
  audio.addEventListener(event, () => (playButton.textContent = audio.paused ? "Play" : "Pause"));
}
for (const event of ["timeupdate", "ready"]) {
  surfer.on(event, () => {
    const [place, length] = [surfer.getCurrentTime(), surfer.getDecodedData()?.duration ?? 0];
    player.querySelector("output").textContent = `${place.toFixed(1)} of ${length.toFixed(0)} s`;
  });
}
player.addEventListener("change", (event) => show(event.target.name === "band"));
show(false);

"""The emission network's training examples: labelled hearts, altered and set among noise."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import soxr
from numpy.random import Generator

from hsagent.analysis import RATE_HZ
from hsagent.analysis.conditioning import Filter
from hsagent.analysis.records import STATES, Signal
from hsagent.analysis.segmenter.envelopes import FRAME_HZ, Envelopes
from hsagent.analysis.segmenter.network import Floats, log_levels
from hsbridge.simulator import simulate
from hstrainer.analysis.durations import change_tempo, frame_states
from hstrainer.analysis.segment_matching import longest_unbroken, whole_cycles
from hstrainer.augmentation import alterations, rooms
from hstrainer.augmentation.mixing import Noises
from hstrainer.augmentation.murmur_sounds import with_murmur
from hstrainer.augmentation.pacing import paced, uneven_intervals
from hstrainer.augmentation.textbook import textbook_beats

FRAMES = 6 * FRAME_HZ
# How far S1 and S2 stand above diastole in the best band, in that band's deviations.
_INAUDIBLE, _AUDIBLE = 0.35, 0.8


class Heart(NamedTuple):
    samples: Signal  # At the working rate.
    cycles: Signal  # The five boundaries of each labelled cycle, in seconds.


class Excerpt(NamedTuple):
    """`FRAMES` frames. A target of -1 is unknown."""

    levels: Floats
    states: np.ndarray
    heartbeat: np.ndarray


def excerpts(hearts: Sequence[Heart], noises: Noises, rng: Generator) -> Iterator[Excerpt]:
    """Without end. A quarter hold no heart."""
    while True:
        chance = rng.random()
        if chance < 0.25:
            yield _without_heart(noises, rng)
        else:
            heart = _synthetic(rng) if chance < 0.35 else hearts[int(rng.integers(len(hearts)))]
            yield _with_heart(heart, noises, rng)


def _synthetic(rng: Generator) -> Heart:
    if rng.random() < 0.7:
        samples, cycles = textbook_beats(8, RATE_HZ, rng)
        return Heart(samples, cycles[(cycles[:, 0] > 0) & (cycles[:, 4] < 8)])
    heart = simulate(
        8,
        heart_rate_bpm=np.exp(rng.uniform(np.log(35), np.log(200))),
        rate_hz=RATE_HZ,
        murmur=rng.choice([0, rng.uniform(0, 2)]),
        irregularity=rng.choice([0, rng.random()]),
        seed=int(rng.integers(1000, 2**31)),
    )
    rows = np.array([(start, end, STATES.index(state) + 1) for start, end, state in heart.segments])
    return Heart(heart.samples.astype(float), whole_cycles(rows))


def _envelopes(sound: Signal) -> Signal:
    return np.vstack(Envelopes().push(Filter().push(sound - sound[0]), last=True))


def _pitch(rng: Generator) -> float:
    """A manikin's loudspeaker, or a metal valve, sounds up to an octave above a chest."""
    return float(np.exp(rng.uniform(-0.2, 0.75))) if rng.random() < 0.3 else 1.0


def _without_heart(noises: Noises, rng: Generator) -> Excerpt:
    pitch = _pitch(rng)
    envelopes = _envelopes(noises.alone(int(6.2 * RATE_HZ / pitch), RATE_HZ))
    envelopes, _ = change_tempo(envelopes, np.empty((0, 3)), 1 / pitch)
    unknown = np.full(FRAMES, -1, np.int8)
    return Excerpt(log_levels(envelopes)[:FRAMES], unknown, np.zeros(FRAMES, np.int8))


def _with_heart(heart: Heart, noises: Noises, rng: Generator) -> Excerpt:
    rate_bpm = 60 / np.median(np.ptp(heart.cycles, axis=1))
    tempo = 1.0
    if rng.random() < 0.5:
        tempo = np.exp(rng.uniform(-0.25, 0.45 if rate_bpm > 110 else 0.25))
        tempo = float(np.clip(tempo, 34 / rate_bpm, 210 / rate_bpm))
    sound, cycles = _cut(heart, 6.3 * tempo, rng)
    pitch = 1.0
    if rng.random() < 0.8:
        sound, cycles = _altered(sound, cycles, rng)
        pitch = _pitch(rng)
        if pitch != 1:
            sound = soxr.resample(sound, RATE_HZ * pitch, RATE_HZ, "LQ")
        if rng.random() < 0.7:
            sound = noises.around(sound, RATE_HZ)
        if rng.random() < 0.15:
            sound = rooms.gain_control(sound, RATE_HZ, rng)
    rows = np.stack([cycles[:, :4], cycles[:, 1:], np.tile([1, 2, 3, 4], (len(cycles), 1))], -1)
    labels = rows.reshape(-1, 3) / [pitch, pitch, 1]
    envelopes, labels = change_tempo(_envelopes(sound), labels, tempo / pitch)
    levels = log_levels(envelopes)[:FRAMES]
    states = np.full(FRAMES, -1, np.int8)
    states[: len(levels)] = frame_states(labels, len(levels))
    levels = np.pad(levels, ((0, FRAMES - len(levels)), (0, 0)))
    contrast = _contrast(levels, states)
    heard = 1 if contrast > _AUDIBLE else 0 if contrast < _INAUDIBLE else -1
    heartbeat = np.where(states >= 0, heard, -1).astype(np.int8)
    return Excerpt(levels, states if heard else np.full_like(states, -1), heartbeat)


def _cut(heart: Heart, length_s: float, rng: Generator) -> tuple[Signal, Signal]:
    """A piece that starts at any phase, and keeps to the labelled part as far as it can."""
    samples, cycles = heart
    first = cycles[rng.integers(max(1, np.sum(cycles[:, 0] < cycles[-1, 4] - length_s)))]
    start_s = max(0, min(first[0] - rng.random(), len(samples) / RATE_HZ - length_s))
    start = int(start_s * RATE_HZ)
    sound = samples[start : start + int(length_s * RATE_HZ)]
    cycles = cycles - start / RATE_HZ
    return sound - sound.mean(), cycles[(cycles[:, 4] > 0) & (cycles[:, 0] < length_s)]


def _altered(sound: Signal, cycles: Signal, rng: Generator) -> tuple[Signal, Signal]:
    whole = longest_unbroken(cycles[(cycles[:, 0] >= 0) & (cycles[:, 4] < len(sound) / RATE_HZ)])
    if len(whole) > 2 and rng.random() < 0.35:
        skipped, length = rng.integers(RATE_HZ // 2), len(sound)
        intervals_s = uneven_intervals(length / RATE_HZ + 1, rng)
        intervals_s = intervals_s[
            : np.searchsorted(intervals_s.cumsum(), length / RATE_HZ + 0.5) + 1
        ]
        sound, cycles = paced(sound, RATE_HZ, whole, intervals_s, rng)
        sound, cycles = sound[skipped : skipped + length], cycles - skipped / RATE_HZ
    if rng.random() < 0.15:
        sound = alterations.add_extra_sound(sound, RATE_HZ, cycles, rng)
    if (chance := rng.random()) < 0.22:
        sound = alterations.add_murmur(sound, RATE_HZ, cycles, rng)
    elif chance < 0.4:
        sound = with_murmur(sound, cycles, rng)[0]
    if rng.random() < 0.12:
        sound = alterations.cancel_noise(sound, RATE_HZ, rng)
    return sound, cycles


def _contrast(levels: Floats, states: np.ndarray) -> float:
    sounds, diastole = levels[(states == 0) | (states == 2)], levels[states == 3]
    if not (len(sounds) and len(diastole)):
        return _INAUDIBLE
    spread = levels[states >= 0].std(axis=0) + 1e-6
    return float(((sounds.mean(axis=0) - diastole.mean(axis=0)) / spread).max())

"""Hearts as teaching clips and manikins play them: ringing tones over silence, often looped.

A chest never sounds so pure, and a gate that has met only chests takes these for music.
"""

import numpy as np
from numpy.random import Generator

from hsagent.analysis.records import Signal
from hstrainer.augmentation.alterations import add_murmur


def textbook_beats(
    duration_s: float, rate_hz: int, rng: Generator, murmurs: bool = True, octaves_up: float = 0
) -> tuple[Signal, Signal]:
    """The sound, and the five boundaries of each cycle in seconds."""
    period_s = 60 / (rng.uniform(38, 195) if rng.random() < 0.4 else rng.uniform(55, 100))
    jitter = rng.choice([0, rng.uniform(0, 0.04)])
    count = int(duration_s / period_s) + 4
    beats_s = (
        np.cumsum(period_s * (1 + rng.normal(0, jitter, count))) - (1 + rng.random()) * period_s
    )
    systolic_s = min(0.34 * period_s**0.55 * rng.uniform(0.85, 1.15), 0.48 * period_s, 0.42)
    s1_s, s2_s = rng.uniform(0.05, 0.15, 2) * [1, 0.9] * min(1, 1.5 * period_s)
    pitch_hz, overtones = rng.uniform(35, 120), rng.random(4) ** 3 * rng.choice([0, 0.1, 0.4])

    pitch_hz *= 2**octaves_up

    def valve(length_s: float, ratio: float) -> Signal:
        return _ring(round(length_s * rate_hz), pitch_hz * ratio / rate_hz, overtones, rng)

    lacks_s2 = murmurs and rng.random() < 0.1  # As in severe aortic stenosis, with its murmur.
    s2_level = 0.03 if lacks_s2 else np.exp(rng.uniform(-1.6, 0.9))
    sounds = [(0.0, valve(s1_s, 1)), (systolic_s, s2_level * valve(s2_s, rng.uniform(0.9, 1.6)))]
    if rng.random() < 0.3:  # A split S2, or an opening snap.
        sounds.append((systolic_s + rng.uniform(0.03, 0.09), rng.uniform(0.3, 1) * sounds[1][1]))
    if period_s > 0.6 and rng.random() < 0.3:  # S3 or S4.
        at_s = rng.choice([systolic_s + rng.uniform(0.12, 0.18), -rng.uniform(0.08, 0.14)])
        sounds.append((at_s, rng.uniform(0.1, 0.5) * valve(s1_s, rng.uniform(0.5, 0.9))))
    margin = 4 * rate_hz
    track = np.zeros(int(duration_s * rate_hz) + 2 * margin)
    for beat_s in beats_s:
        for after_s, ring in sounds:
            part = track[margin + round((beat_s + after_s) * rate_hz) :][: len(ring)]
            part += ring[: len(part)] * (1 + rng.normal(0, 3 * jitter))
    sound = track[margin:-margin] + rng.normal(
        0, 10 ** rng.uniform(-5, -1.5), len(track) - 2 * margin
    )
    states_s = beats_s[:, None] + [0, s1_s, systolic_s, systolic_s + s2_s]
    cycles = np.column_stack([states_s[:-1], states_s[1:, 0] - 1e-4])
    if lacks_s2 or (murmurs and rng.random() < 0.3):
        sound = add_murmur(sound, rate_hz, cycles, rng, systolic_too=lacks_s2)
    return sound, cycles


def _ring(length: int, turns_a_sample: float, overtones: Signal, rng: Generator) -> Signal:
    """A tone that swells and dies away, evenly or with a sharp start."""
    age = np.linspace(0, 1, length)
    outline = np.sin(np.pi * age ** rng.uniform(0.4, 1)) ** 2
    phase = 2 * np.pi * turns_a_sample * np.arange(length) * (1 - rng.choice([0, 0.25]) * age)
    phase += rng.uniform(0, 6.3)
    higher = overtones @ np.sin(np.arange(2, 6)[:, None] * phase)
    return np.asarray(outline ** rng.uniform(0.6, 1.6) * (np.sin(phase) + higher))


def textbook_heart(
    duration_s: float, rate_hz: int, rng: Generator, octaves_up: float = 0
) -> Signal:
    """The sound of `textbook_beats` alone."""
    return textbook_beats(duration_s, rate_hz, rng, octaves_up=octaves_up)[0]

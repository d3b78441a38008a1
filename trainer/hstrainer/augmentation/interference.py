"""Synthetic sounds that are not a heartbeat, at the device rate and with unit deviation."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy import fft, signal

from hsagent.analysis.records import Signal
from hstrainer.augmentation.copies import DEVICE_RATE_HZ as RATE_HZ


def _coloured(length: int, rng: Generator, slope: float, low_hz: float, high_hz: float) -> Signal:
    hz = np.maximum(fft.rfftfreq(length, 1 / RATE_HZ), 1)
    shape = hz ** (-slope / 2) / (1 + (hz / high_hz) ** 3) / (1 + (low_hz / hz) ** 3)
    noise = fft.irfft(fft.rfft(rng.standard_normal(length)) * shape, length)
    return np.asarray(noise / noise.std())


def _wander(length: int, rng: Generator, rate_hz: float) -> Signal:
    knots = rng.standard_normal(2 + int(length / RATE_HZ * rate_hz))
    return np.interp(np.linspace(0, len(knots) - 1, length), np.arange(len(knots)), knots)


def _add(track: Signal, at_s: float, sound: Signal) -> None:
    part = track[max(0, int(at_s * RATE_HZ)) :][: len(sound)]
    part += sound[: len(part)]


def harmonics(phase: Signal, strengths: Signal, rng: Generator) -> Signal:
    orders = np.arange(1, len(strengths) + 1)[:, None]
    waves = np.sin((orders * phase + rng.uniform(0, 6.3, orders.shape)).astype(np.float32))
    return np.asarray(strengths @ waves)


def _thud(rng: Generator) -> Signal:
    time_s = np.arange(int(0.4 * RATE_HZ)) / RATE_HZ
    ring = np.sin(2 * np.pi * rng.uniform(35, 160) * time_s * (1 - rng.uniform(0, 0.6) * time_s))
    ring += rng.random() ** 2 * rng.standard_normal(len(time_s))
    return np.asarray(ring * np.exp(-time_s / rng.uniform(0.008, 0.1)))


def white_noise(length: int, rng: Generator) -> Signal:
    return rng.standard_normal(length)


def pink_noise(length: int, rng: Generator) -> Signal:
    return _coloured(length, rng, rng.uniform(0.7, 1.3), 2, 4000)


def idle_head(length: int, rng: Generator) -> Signal:
    rumble = _coloured(length, rng, rng.uniform(0, 2.5), rng.uniform(5, 60), rng.uniform(30, 400))
    return rumble * np.exp(rng.uniform(0, 0.5) * _wander(length, rng, rng.uniform(0.3, 3)))


def rumble(length: int, rng: Generator) -> Signal:
    """A hand's tremor or a building's drone: loud below some pitch, and nothing above it."""
    hz, corner_hz = fft.rfftfreq(length, 1 / RATE_HZ), np.exp(rng.uniform(np.log(35), np.log(190)))
    shape = 1 / (1 + (hz / corner_hz) ** rng.uniform(4, 10))
    sound = fft.irfft(fft.rfft(_coloured(length, rng, rng.uniform(0, 2), 15, 500)) * shape, length)
    sound *= np.exp(rng.uniform(0, 0.7) * _wander(length, rng, rng.uniform(0.5, 8)))
    return np.asarray(sound / sound.std())


def breathing(length: int, rng: Generator) -> Signal:
    phase = np.cumsum(rng.uniform(0.2, 0.9) * np.exp(0.1 * _wander(length, rng, 0.5))) / RATE_HZ
    flow = np.sin(2 * np.pi * phase)
    swell = np.maximum(flow, -rng.random() * flow) ** rng.uniform(1, 3)
    return np.asarray(
        swell * _coloured(length, rng, 1, rng.uniform(40, 150), rng.uniform(200, 600))
    )


def hum(length: int, rng: Generator) -> Signal:
    pitch_hz = rng.choice([50, 60, 100, 120, rng.uniform(25, 200)]) + rng.normal(0, 0.1)
    time_s = np.arange(length) / RATE_HZ
    strengths = rng.random(6) ** 2 / np.arange(1, 7) ** rng.uniform(0, 3)
    # Two motors slightly out of step throb at about the rate of a heart.
    throb = 1 + rng.choice([0, 0, rng.random()]) * np.sin(2 * np.pi * rng.uniform(0.6, 4) * time_s)
    return np.asarray(harmonics(2 * np.pi * pitch_hz * time_s, strengths, rng) * throb)


def speech(length: int, rng: Generator) -> Signal:
    """Syllables of a gliding voice through two formants, with hisses and pauses between."""
    track, at_s = np.zeros(length), rng.uniform(0, 0.3)
    voice_hz, pace_s = np.exp(rng.uniform(np.log(70), np.log(380))), rng.uniform(0.1, 0.35)
    # Counting aloud, or chanting, has a beat.
    words, pause_s = rng.choice([0, 0, 1, 2]), rng.uniform(0.15, 0.6)
    for syllable in range(length):
        if at_s >= length / RATE_HZ:
            break
        size = int(pace_s * (rng.uniform(0.8, 1.2) if words else rng.uniform(0.5, 1.8)) * RATE_HZ)
        pitch_hz = voice_hz * np.exp(rng.normal(0, 0.08) + 0.05 * _wander(size, rng, 8))
        sound = harmonics(2 * np.pi * np.cumsum(pitch_hz) / RATE_HZ, 1 / np.arange(1.0, 7), rng)
        for formant_hz in rng.uniform([250, 850], [800, 1800]):
            sound += 2 * signal.lfilter(*signal.iirpeak(formant_hz, 5, RATE_HZ), sound)
        if rng.random() < 0.2:
            sound = 0.3 * rng.standard_normal(size)
        _add(track, at_s, sound * np.hanning(size) ** rng.uniform(0.3, 1) * rng.uniform(0.4, 1))
        if words:
            at_s += size / RATE_HZ + (0.06 if syllable % words else pause_s)
        else:
            at_s += size / RATE_HZ + rng.exponential(0.5 if rng.random() < 0.2 else 0.04)
    return track


def music(length: int, rng: Generator) -> Signal:
    """Plucked or held notes on a steady beat, usually over drums."""
    track, beat_s = np.zeros(length), 60 / rng.uniform(55, 190)
    time_s = np.arange(int(beat_s * rng.uniform(0.4, 2) * RATE_HZ)) / RATE_HZ
    fade = np.exp(-time_s * rng.uniform(0, 9)) * np.minimum(
        1, 60 * np.minimum(time_s, time_s[::-1])
    )
    timbre, root_hz = rng.random(4) / np.arange(1, 5) ** rng.uniform(0, 4), rng.uniform(45, 260)
    kick, snare, drums = _thud(rng), _thud(rng), rng.choice([0, 1, 1]) * rng.uniform(0.3, 3)
    for beat in range(int(length / RATE_HZ / beat_s) + 1):
        for semitones in rng.choice([0, 2, 4, 5, 7, 9, 12, 16, 19], rng.integers(1, 4)):
            phase = 2 * np.pi * root_hz * 2 ** (semitones / 12) * time_s
            offbeat = rng.choice([0, 0, 0.5])
            _add(track, (beat + offbeat) * beat_s, fade * harmonics(phase, timbre, rng))
        _add(track, beat * beat_s, drums * (snare if beat % 2 else kick))
    return track


def rubbing(length: int, rng: Generator) -> Signal:
    scrape = _coloured(length, rng, rng.uniform(0, 2), rng.uniform(10, 80), rng.uniform(100, 1500))
    scrape *= np.exp(rng.uniform(0.2, 1) * _wander(length, rng, rng.uniform(15, 80)))
    if rng.random() < 0.3:  # To and fro.
        phase = np.cumsum(rng.uniform(0.5, 2) * np.exp(0.2 * _wander(length, rng, 2))) / RATE_HZ
        return np.asarray(scrape * np.abs(np.sin(2 * np.pi * phase)) ** rng.uniform(1, 3))
    return scrape * np.exp(rng.uniform(0.7, 2) * _wander(length, rng, rng.uniform(1.5, 10)))


def knocking(length: int, rng: Generator) -> Signal:
    track = np.zeros(length)
    for at_s in rng.uniform(0, length / RATE_HZ, 2 + int(rng.uniform(0.2, 4) * length / RATE_HZ)):
        _add(track, at_s, _thud(rng) * np.exp(rng.normal(0, 0.8)))
    return track


def ticking(length: int, rng: Generator) -> Signal:
    """A clock, a monitor's beep or a tapping finger: regular, but one sound to a beat."""
    track, size = np.zeros(length), int(rng.uniform(0.03, 0.15) * RATE_HZ)
    beep = np.sin(2 * np.pi * rng.uniform(150, 950) * np.arange(size) / RATE_HZ)
    sound = [beep, np.ones(rng.integers(1, 16)), _thud(rng)][rng.integers(3)]
    for at_s in np.arange(rng.random(), length / RATE_HZ, rng.uniform(0.3, 1.4)):
        _add(track, at_s, sound)
    return track


# Each kind of sound, and the fault that the operator should be told of.
KINDS: dict[str, tuple[Callable[[int, Generator], Signal], str]] = {
    "white noise": (white_noise, "no_heartbeat"),
    "pink noise": (pink_noise, "no_heartbeat"),
    "idle head": (idle_head, "no_heartbeat"),
    "breathing": (breathing, "noise"),
    "hum": (hum, "hum"),
    "speech": (speech, "voices"),
    "music": (music, "voices"),
    "rubbing": (rubbing, "rubbing"),
    "knocking": (knocking, "rubbing"),
    "ticking": (ticking, "rubbing"),
}


def interference(kind: str, length: int, rng: Generator) -> Signal:
    """The sound over a faint background, as no microphone is perfectly quiet."""
    sound, background = KINDS[kind][0](length, rng), idle_head(length, rng)
    level = 10 ** rng.uniform(-3.7, -0.7)
    return np.asarray(sound / sound.std() + level * background / background.std())

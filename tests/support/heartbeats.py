"""Sounds that never change, for values that are stored. RandomState's stream is frozen.

They are at the working rate, since the resampler's last digits differ between processors.
"""

import numpy as np

RATE_HZ = 2000


def _bursts(time_s, at_s, width_s):
    return np.exp(-(((time_s - at_s) / width_s) ** 2))


def heartbeats():
    """Twelve seconds at about 75 bpm, with a soft systolic murmur and some hum."""
    rng, time_s = np.random.RandomState(0), np.arange(12 * RATE_HZ) / RATE_HZ
    hiss, murmur = rng.standard_normal((2, len(time_s)))
    murmur = np.convolve(murmur, np.ones(4) / 28, "same")
    sound = 0.01 * hiss + 0.02 * np.sin(2 * np.pi * 50 * time_s)
    for s1_s in np.cumsum(rng.uniform(0.75, 0.85, 14)):
        sound += _bursts(time_s, s1_s, 0.03) * np.sin(2 * np.pi * 45 * time_s)
        sound += _bursts(time_s, s1_s + 0.16, 0.05) * murmur
        sound += _bursts(time_s, s1_s + 0.31, 0.02) * np.sin(2 * np.pi * 70 * time_s) * 0.7
    return sound


def _band(rng, length, low_hz, high_hz):
    hz = np.fft.rfftfreq(length, 1 / RATE_HZ)
    sound = np.fft.irfft(
        np.fft.rfft(rng.standard_normal(length)) * ((low_hz < hz) & (hz < high_hz))
    )
    return sound / sound.std()


def above_rumble(rumble_hz=150):
    """Fifteen seconds at 72 bpm, with S1 first at 0.4 s, heard only above a far louder rumble."""
    rng, time_s = np.random.RandomState(1), np.arange(15 * RATE_HZ) / RATE_HZ
    beats = sum(
        _bursts(time_s, s1_s, 0.035) + 0.7 * _bursts(time_s, s1_s + 0.31, 0.025)
        for s1_s in np.arange(0.4, 15, 60 / 72)
    )
    sound = beats * _band(rng, len(time_s), 40, 380) + 0.02 * rng.standard_normal(len(time_s))
    return sound + _band(rng, len(time_s), 15, rumble_hz)


def with_a_gap():
    sound = np.r_[heartbeats(), heartbeats()]
    sound[21000:21500] = np.nan
    return sound

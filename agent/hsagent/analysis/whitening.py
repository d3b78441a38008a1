"""Evens out a waveform's spectrum and loudness, so that an int8 network can hear all of it.

A murmur may lie 40 dB under S1, at a pitch that one stethoscope favours and another muffles.
"""

import numpy as np
from numpy import fft
from numpy.typing import NDArray

from hsagent.analysis import RATE_HZ
from hsagent.analysis.features.scaling import upright
from hsagent.analysis.records import Signal
from hsagent.analysis.smoothing import moving_mean

_LOW_HZ, _HIGH_HZ, _EDGE_HZ = 25, 480, 15
_SMOOTHING_HZ = 40
_DEEPEST = 1e-6  # Of the strongest pitch's power. What is fainter is not raised any further.
_FADE = np.sin(np.linspace(0, np.pi / 2, 100)) ** 2
_LOUDEST = 5.0


def whitened(sound: Signal, length: int) -> NDArray[np.float32]:
    """The sound from 25 to 480 Hz, divided by its own smoothed spectrum, as `length` samples.

    They are companded about their usual size, and the same at any gain or polarity.
    """
    faded = upright(sound).astype(np.float32)
    # Otherwise the jump from the end to the start would outweigh the faint high pitches.
    faded[: len(_FADE)] *= _FADE
    faded[-len(_FADE) :] *= _FADE[::-1]
    bin_hz = RATE_HZ / len(sound)
    spectrum = fft.rfft(faded)[: int((_HIGH_HZ + _EDGE_HZ) / bin_hz)]
    hz = bin_hz * np.arange(len(spectrum), dtype=np.float32)
    power = np.abs(moving_mean(np.abs(spectrum).astype(float) ** 2, round(_SMOOTHING_HZ / bin_hz)))
    passed = np.clip(np.minimum(hz - _LOW_HZ, _HIGH_HZ - hz) / (2 * _EDGE_HZ) + 0.5, 0, 1)
    gain = passed / np.sqrt(power + _DEEPEST * power.max() + 1e-30)
    samples = fft.irfft(spectrum * gain.astype(np.float32), length)
    usual = np.partition(np.abs(samples), rank := length * 3 // 5)[rank]
    return np.asarray(np.arcsinh(samples / (usual + 1e-20)).clip(-_LOUDEST, _LOUDEST), np.float32)

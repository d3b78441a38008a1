"""Streaming resampling to the working rate, and causal filters."""

from functools import cache

import numpy as np
import soxr
from scipy import signal

from hsagent.analysis import RATE_HZ
from hsagent.analysis.records import Signal

HIGH_PASS_HZ = 20


class Resampler:
    """Converts to the working rate with no net delay."""

    def __init__(self, rate_hz: int) -> None:
        self._stream = (
            None
            if rate_hz == RATE_HZ
            else soxr.ResampleStream(rate_hz, RATE_HZ, 1, dtype="float64")
        )

    def push(self, samples: Signal, last: bool = False) -> Signal:
        if self._stream is None:
            return samples
        return np.asarray(self._stream.resample_chunk(samples, last=last))


class EcgResampler:
    """Resamples an ECG in step with the sound, keeping missing samples missing."""

    def __init__(self, rate_hz: int) -> None:
        self._values, self._missing = Resampler(rate_hz), Resampler(rate_hz)
        self._held_mv = 0.0

    def push(self, ecg_mv: Signal, last: bool = False) -> Signal:
        missing = ~np.isfinite(ecg_mv)
        # Holding the last value keeps a hole from ringing into its neighbours.
        known = np.maximum.accumulate(np.where(missing, 0, np.arange(1, len(ecg_mv) + 1)))
        filled = np.concatenate([[self._held_mv], ecg_mv])[known]
        if len(filled):
            self._held_mv = filled[-1]
        touched = self._missing.push(missing.astype(np.float64), last) > 0.25
        return np.where(touched, np.nan, self._values.push(filled, last))


@cache
def _sections(mains_hz: int | None) -> Signal:
    sections = signal.butter(2, HIGH_PASS_HZ, "highpass", fs=RATE_HZ, output="sos")
    if mains_hz:
        sections = np.vstack([sections, np.concatenate(signal.iirnotch(mains_hz, 25, RATE_HZ))])
    return np.asarray(sections)


class Filter:
    """Removes drift and, if asked, mains hum."""

    def __init__(self, mains_hz: int | None = None) -> None:
        self._sections = _sections(mains_hz)
        self._state = np.zeros((len(self._sections), 2))

    def push(self, samples: Signal) -> Signal:
        if not len(samples):
            return samples
        filtered, self._state = signal.sosfilt(self._sections, samples, zi=self._state)
        # In digital silence the state decays into denormal numbers, which are very slow.
        self._state[np.abs(self._state) < 1e-60] = 0
        return np.asarray(filtered)

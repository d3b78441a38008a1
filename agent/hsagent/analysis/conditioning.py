"""Streaming resampling to the working rate, and causal filters."""

import numpy as np
import soxr
from scipy.linalg.blas import dtbsv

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


class _Biquad:
    """One second-order section, as a banded triangular solve.

    scipy.signal would do the same, but importing it takes 50 MB and most of the start-up time.
    """

    def __init__(self, feedforward: Signal, feedback: Signal) -> None:
        self._feedforward, self._feedback = feedforward / feedback[0], feedback / feedback[0]
        self._carried = [0.0, 0.0]
        self._band = np.empty((0, 3))

    def push(self, samples: Signal) -> Signal:
        driven = np.convolve(samples, self._feedforward)
        driven[:2] += self._carried
        if len(self._band) < len(driven):
            self._band = np.repeat(self._feedback[None], len(driven), axis=0)
            self._band[-2, 1] = 0  # The last two places only gather the next block's start.
        band = self._band[-len(driven) :]
        solved = np.asarray(dtbsv(2, band.T, driven, lower=1, diag=1, overwrite_x=1))
        # In digital silence the state decays into denormal numbers, which are very slow.
        self._carried = [0.0 if abs(value) < 1e-60 else value for value in solved[-2:].tolist()]
        return solved[:-2]


def _butterworth_high_pass(cutoff_hz: float) -> _Biquad:
    k = np.tan(np.pi * cutoff_hz / RATE_HZ)
    feedback = [1 + np.sqrt(2) * k + k * k, 2 * (k * k - 1), 1 - np.sqrt(2) * k + k * k]
    return _Biquad(np.array([1.0, -2.0, 1.0]), np.array(feedback))


def _notch(centre_hz: float, quality: float = 25) -> _Biquad:
    angle = 2 * np.pi * centre_hz / RATE_HZ
    width, middle = np.tan(angle / quality / 2), -2 * np.cos(angle)
    return _Biquad(np.array([1, middle, 1]), np.array([1 + width, middle, 1 - width]))


class Filter:
    """Removes drift and, if asked, mains hum."""

    def __init__(self, mains_hz: int | None = None) -> None:
        self._sections = [_butterworth_high_pass(HIGH_PASS_HZ)]
        if mains_hz:
            self._sections.append(_notch(mains_hz))

    def push(self, samples: Signal) -> Signal:
        if len(samples):
            for section in self._sections:
                samples = section.push(samples)
        return samples

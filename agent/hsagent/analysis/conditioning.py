"""Streaming resampling to the working rate, and causal filters."""

import numpy as np
import soxr

from hsagent.analysis import RATE_HZ
from hsagent.analysis.records import Signal

try:
    from hsagent.analysis import _biquad  # type: ignore[attr-defined]
except ImportError:
    _biquad = None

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
    """One second-order filter section.

    SciPy stands in only where the kernel wasn't built, since importing it takes 80 MB.
    """

    def __init__(self, feedforward: Signal, feedback: Signal) -> None:
        self._section = np.array([feedforward, feedback]) / feedback[0]
        self._state = np.zeros(2)

    def push(self, samples: Signal) -> Signal:
        if _biquad is None:
            from scipy.signal import lfilter

            filtered, self._state = lfilter(*self._section, samples, zi=self._state)
        else:
            filtered = np.empty(len(samples))
            _biquad.run(self._section, self._state, np.ascontiguousarray(samples, float), filtered)
        # In digital silence the state decays into denormal numbers, which are very slow.
        self._state[np.abs(self._state) < 1e-60] = 0
        return np.asarray(filtered)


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

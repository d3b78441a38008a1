"""PyWavelets' single-level transforms with mirrored ends, vectorised in C where that was built."""

import numpy as np
import pywt

from hsagent.analysis.records import Signal

try:
    from hsagent.analysis import _wavelets  # type: ignore[attr-defined]
except ImportError:
    _wavelets = None


class Wavelet:
    """Takes contiguous float64 arrays."""

    def __init__(self, name: str) -> None:
        self._wavelet = pywt.Wavelet(name)
        self._analysis, self._synthesis = np.reshape(self._wavelet.filter_bank, (2, 2, -1))
        self._length = self._wavelet.dec_len

    def split(self, samples: Signal) -> tuple[Signal, Signal]:
        """The approximation and the detail."""
        if _wavelets is None or len(samples) < self._length:
            approximation, detail = pywt.dwt(samples, self._wavelet)
            return approximation, detail
        halves = np.empty((2, (len(samples) + self._length - 1) // 2))
        _wavelets.transform(samples, b"", self._analysis, halves)
        return halves[0], halves[1]

    def join(self, approximation: Signal, detail: Signal) -> Signal:
        if _wavelets is None:
            return np.asarray(pywt.idwt(approximation, detail, self._wavelet))
        samples = np.empty(2 * len(detail) - self._length + 2)
        _wavelets.transform(approximation, detail, self._synthesis, samples)
        return samples

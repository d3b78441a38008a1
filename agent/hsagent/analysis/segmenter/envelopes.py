"""Amplitude envelopes at 50 Hz: Springer's four, and three bands that tell murmurs from sounds."""

import numpy as np
import pywt
from numpy import fft

from hsagent.analysis import RATE_HZ
from hsagent.analysis.buffers import Overlapper
from hsagent.analysis.records import Signal

FRAME_HZ = 50
FRAME = RATE_HZ // FRAME_HZ
FLAT = 1e-12  # An envelope below this is digital silence: no converter is as quiet.
NAMES = ("homomorphic", "hilbert", "wavelet", "40-60 Hz", "20-40 Hz", "110-220 Hz", "220-400 Hz")

_CHUNK = RATE_HZ
_MARGIN = 7 * FRAME
_SIZE = _CHUNK + 2 * _MARGIN
_BINS = _SIZE // 4  # Up to 500 Hz: a stethoscope may pass nothing higher.
_HZ = np.arange(_BINS) * RATE_HZ / _SIZE


def _band(low_hz: float, high_hz: float) -> Signal:
    return np.asarray((1 - 1 / (1 + (_HZ / low_hz) ** 6)) / (1 + (_HZ / high_hz) ** 8))


_BANDS = np.array([_band(*b) for b in ((25, 400), (40, 60), (20, 40), (110, 220), (220, 400))])
_TAPER = np.sin(
    np.pi / 2 * np.clip(np.minimum(np.arange(_SIZE), np.arange(_SIZE)[::-1]) / 120, 0, 1)
)
_FRAME_MEAN = np.full(FRAME // 4, 4 / FRAME)  # NumPy's own mean is slow along so short an axis.
_SMOOTH_8_HZ = np.array([0.06, 0.22, 0.44, 0.22, 0.06])
_WAVELET = pywt.Wavelet("rbio3.9")


def _detail_response() -> np.ndarray:
    """The wavelet's fourth detail, 62-125 Hz, as a filter to apply before keeping every 16th."""
    unit = np.zeros(_SIZE // 16)
    unit[0] = 1
    # Rebuilding through the reversed analysis filters is the transpose of the analysis.
    transposed = pywt.Wavelet(filter_bank=_WAVELET.inverse_filter_bank)
    details = [unit, *(np.zeros(len(unit) << level) for level in (1, 2, 3))]
    response = fft.rfft(pywt.waverec([0 * unit, *details], transposed, "periodization"))
    return np.asarray(response[:-1].conj() / 8)


_DETAIL = _detail_response()


def _envelopes(chunk: Signal) -> Signal:
    frames = (len(chunk) - 2 * _MARGIN) // FRAME
    if len(chunk) < _SIZE:
        chunk = np.pad(chunk, (0, _SIZE - len(chunk)), mode="reflect")
    spectrum = fft.rfft(chunk * _TAPER)
    # Inverting only the positive bins gives each band's analytic signal, already decimated.
    # The last row gives the wavelet's detail likewise, in every fourth place.
    rows = np.zeros((len(_BANDS) + 1, _BINS), complex)
    np.multiply(_BANDS, spectrum[:_BINS], out=rows[:-1])
    folded = spectrum[:-1] * _DETAIL
    np.add(folded[:_BINS], folded[_BINS:], out=rows[-1])
    rows = fft.ifft(rows)
    analytic = (np.abs(rows[:-1]) / 2 + 1e-30).reshape(len(_BANDS), -1, FRAME // 4)
    bands = analytic @ _FRAME_MEAN
    homomorphic = np.exp(np.convolve(np.log(analytic[0]) @ _FRAME_MEAN, _SMOOTH_8_HZ, "same"))
    detail = 4 * rows[-1, ::4].real
    wavelet = np.sqrt((detail * detail).repeat(4).reshape(-1, 10) @ _FRAME_MEAN) / 4 + 1e-30
    first = _MARGIN // FRAME
    return np.array([homomorphic, bands[0], wavelet, *bands[1:]]).T[first : first + frames]


class Envelopes:
    """Filtered samples in; a second of frames out at a time, one column for each of `NAMES`."""

    def __init__(self) -> None:
        self._chunks = Overlapper(_CHUNK, _MARGIN)

    def push(self, samples: Signal, last: bool = False) -> list[Signal]:
        return [_envelopes(chunk) for chunk in self._chunks.push(samples, last)]

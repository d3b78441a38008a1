"""Finds tones, as lines that stand above the spectrum beside them through quiet and loud alike."""

from typing import NamedTuple

import numpy as np
from numpy import fft
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from hsagent.analysis import RATE_HZ
from hsagent.analysis.records import Signal

HIGHEST_HZ = 700  # No model listens above this.

_FRAME, _HOP = 512, 250
_BIN_HZ = RATE_HZ / _FRAME
_TAPER = np.hanning(_FRAME + 1)[:-1]
# A line is compared with the bins 12 and 16 Hz away: between an engine's harmonics, and beyond
# the reach of their wandering.
_BESIDE = np.array([-0.25, -0.25, 0, 0, 1, 0, 0, -0.25, -0.25])
_FIRST_BIN, _LAST_BIN = round(40 / _BIN_HZ), round(HIGHEST_HZ / _BIN_HZ)
_DEEPEST = 1e-10  # Of a frame's strongest bin. Anything fainter is rounding.


class Line(NamedTuple):
    hz: float
    height_db: float


def log_spectra(samples: Signal) -> NDArray[np.float64]:
    """Frames by bins, in dB. The last frame is flush with the end."""
    count = (len(samples) - _FRAME) // _HOP + 1
    kept = samples[len(samples) - _FRAME - (count - 1) * _HOP :]
    frames = as_strided(kept, (count, _FRAME), (_HOP * kept.strides[0], kept.strides[0]))
    spectra = fft.rfft(frames * _TAPER)[:, _FIRST_BIN - 4 : _LAST_BIN + 5]
    power = spectra.real**2 + spectra.imag**2
    return np.asarray(10 * np.log10(power + (_DEEPEST * power.max() + 1e-300)))


def tallest_line(spectra_db: NDArray[np.float64]) -> Line:
    """Averaging in dB lets the quiet between the heart sounds count as much as they do."""
    heights_db = np.convolve(spectra_db.sum(axis=0), _BESIDE, "valid") / len(spectra_db)
    tallest = int(heights_db.argmax())
    return Line((_FIRST_BIN + tallest) * _BIN_HZ, float(heights_db[tallest]))


def tallest_peak_db(spectra_db: NDArray[np.float64]) -> float:
    """The height of the tallest line above both of its sides. A filter's steep edge has none."""
    mean_db = spectra_db.sum(axis=0) / len(spectra_db)
    pairs_db = (mean_db[1:] + mean_db[:-1]) / 2
    return float((mean_db[4:-4] - np.maximum(pairs_db[:-7], pairs_db[7:])).max())

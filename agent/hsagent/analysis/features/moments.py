"""The sums over a series that the timing, energy and statistics families share.

The work is done in C where that was built; the NumPy version is its oracle and fallback.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hsagent.analysis.features.scaling import standardised, unit_peak
from hsagent.analysis.records import Cycle, Signal

try:
    from hsagent.analysis.features import _moments  # type: ignore[attr-defined]
except ImportError:
    _moments = None


class Moments(NamedTuple):
    """All zero for silence, or for anything not finite."""

    standardised: Signal
    peak: float
    size: float  # The sum of the magnitudes, at a peak of 1.
    energy: float  # The sum of the squares, at a peak of 1.
    skewness: float
    kurtosis: float  # Excess kurtosis, or 0 for a constant.


def moments(samples: ArrayLike) -> Moments:
    values = np.ascontiguousarray(samples, np.float64)
    if _moments is None:
        return moments_numpy(values)
    scaled = np.empty(len(values))
    return Moments(scaled, *_moments.moments(values, scaled))


def moments_numpy(values: Signal) -> Moments:
    unit, scaled = unit_peak(values), standardised(values)
    squares, energy = scaled * scaled, float(unit @ unit)
    fourth = float(squares @ squares)
    return Moments(
        scaled,
        float(np.abs(values).max()) if energy else 0.0,
        float(np.abs(unit).sum()),
        energy,
        float(squares @ scaled) / len(values) if fourth else 0.0,
        fourth / len(values) - 3 if fourth else 0.0,
    )


def of_parts(cycle: Cycle) -> list[Moments]:
    """Each state of the cycle. Several families need these, so ask through `cycle.once`."""
    return [moments(cycle.part(state)) for state in range(4)]


def relative_peaks(parts: list[Moments]) -> list[float]:
    """Each part's peak, where the cycle's is 1."""
    largest = max(part.peak for part in parts) or 1.0
    return [part.peak / largest for part in parts]

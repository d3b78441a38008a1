"""Arithmetic that keeps features finite, and blind to a device's gain and polarity."""

import math

import numpy as np
from numpy.typing import ArrayLike

from hsagent.analysis.records import Signal, Window

LARGEST_RATIO = 1e6
_ROUNDING = 1e-9  # Variation under this share of the peak is rounding error, not sound.


def unit_peak(samples: ArrayLike) -> Signal:
    """A copy whose largest magnitude is 1. Silence, or anything not finite, gives zeros."""
    values = np.asarray(samples, np.float64)
    peak = np.abs(values).max(initial=0.0)
    return values / peak if 0 < peak < np.inf else np.zeros(len(values))


def at_unit_peak(window: Window) -> Signal:
    """Several families need this, so ask through `window.once`."""
    return unit_peak(window.signal)


def unit_rms(samples: ArrayLike) -> Signal:
    values = unit_peak(samples)  # First, so that no square overflows.
    energy = values @ values
    return values * np.sqrt(len(values) / energy) if energy else values


def standardised(samples: ArrayLike) -> Signal:
    """Mean 0 and standard deviation 1, or zeros for a constant."""
    values = unit_peak(samples)
    count = max(len(values), 1)
    values -= values.sum() / count
    deviation = math.sqrt(values @ values / count)
    return values / deviation if deviation > _ROUNDING else np.zeros(len(values))


def upright(samples: ArrayLike) -> Signal:
    """Unit RMS, and turned so that the third moment is positive, whichever way it was wired."""
    values = unit_rms(samples)
    lean = (values * values) @ values
    if abs(lean) < _ROUNDING * len(values):
        lean = values[np.argmax(np.abs(values) > 0.3)]
    return -values if lean < 0 else values


def ratio(above: float, below: float) -> float:
    """Of two amounts that aren't negative; at most `LARGEST_RATIO`, and 0 for 0 over 0."""
    if above < below * LARGEST_RATIO:
        return float(above / below)
    return LARGEST_RATIO if above > 0 else 0.0


def shares(amounts: Signal) -> Signal:
    """Each amount over their sum, or zeros if there is nothing to share."""
    total = amounts.sum()
    return amounts / total if total > 0 else np.zeros(len(amounts))


def shannon_entropy(weights: np.ndarray) -> float:
    """In nats, of the weights' shares (Dai et al., equation 7)."""
    chances = shares(weights)
    chances = chances[chances > 0]
    return abs(float(chances @ np.log(chances)))

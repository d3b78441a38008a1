"""Skewness and kurtosis of each state of a cycle (Dai et al., section 3.4.5)."""

from numpy.typing import ArrayLike

from hsagent.analysis.features.family import STATE_NAMES, Family
from hsagent.analysis.features.scaling import standardised, standardised_parts
from hsagent.analysis.records import Cycle, Signal


def skewness_kurtosis(samples: ArrayLike) -> tuple[float, float]:
    """Skewness and excess kurtosis, both 0 for a constant."""
    return _moments(standardised(samples))


def _moments(values: Signal) -> tuple[float, float]:
    squares = values * values
    fourth = float(squares @ squares)
    if not fourth:
        return 0.0, 0.0
    return float(squares @ values) / len(values), fourth / len(values) - 3


def _measure(cycle: Cycle) -> list[float]:
    moments = map(_moments, cycle.once(standardised_parts))
    # The sign of skewness tells only which way round the microphone was wired.
    return [value for skewness, kurtosis in moments for value in (abs(skewness), kurtosis)]


_NAMES = tuple(f"{state}_{kind}" for state in STATE_NAMES for kind in ("abs_skewness", "kurtosis"))
_OF_SOUNDS = tuple(name for name in _NAMES if name.startswith(("s1", "s2")))
FAMILY = Family("statistics", _measure, _NAMES, _NAMES, _OF_SOUNDS)

"""Skewness and kurtosis of each state of a cycle (Dai et al., section 3.4.5)."""

from numpy.typing import ArrayLike

from hsagent.analysis.features.family import STATE_NAMES, Family
from hsagent.analysis.features.moments import moments, of_parts
from hsagent.analysis.records import Cycle


def skewness_kurtosis(samples: ArrayLike) -> tuple[float, float]:
    """Skewness and excess kurtosis, both 0 for a constant."""
    found = moments(samples)
    return found.skewness, found.kurtosis


def _measure(cycle: Cycle) -> list[float]:
    # The sign of skewness tells only which way round the microphone was wired.
    return [value for part in cycle.once(of_parts) for value in (abs(part.skewness), part.kurtosis)]


_NAMES = tuple(f"{state}_{kind}" for state in STATE_NAMES for kind in ("abs_skewness", "kurtosis"))
_OF_SOUNDS = tuple(name for name in _NAMES if name.startswith(("s1", "s2")))
FAMILY = Family("statistics", _measure, _NAMES, _NAMES, _OF_SOUNDS)

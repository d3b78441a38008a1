"""Dai et al.'s two feature sets: the 206 multi-domain (MDF) and 126 medical (MMDF) features.

Both pick from one table of values, so a cycle or window is measured once whoever asks.
"""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from hsagent.analysis.features import bands, energy, entropy, spectrum, statistics, timing, wavelet
from hsagent.analysis.features.family import Family
from hsagent.analysis.records import Cycle, Signal, Window

_OF_CYCLES = (timing.FAMILY, bands.FAMILY, entropy.FAMILY, energy.FAMILY, statistics.FAMILY)
_OF_WINDOWS = (spectrum.FAMILY, wavelet.FAMILY)
_STATISTICS = ("mean", "sd", "min", "max")


def _columns(family: Family, names: Iterable[str]) -> tuple[str, ...]:
    if family in _OF_WINDOWS:
        return tuple(names)
    return tuple(f"{name}_{statistic}" for name in names for statistic in _STATISTICS)


def _joined(names_of: Callable[[Family], Iterable[str]]) -> tuple[str, ...]:
    families: tuple[Family, ...] = (*_OF_CYCLES, *_OF_WINDOWS)
    return tuple(column for family in families for column in _columns(family, names_of(family)))


def _measure_cycle(cycle: Cycle) -> Signal:
    return np.concatenate([family.measure(cycle) for family in _OF_CYCLES])


def _measure_window(window: Window) -> Signal:
    cycles = np.array([cycle.once(_measure_cycle) for cycle in window.cycles])
    mean = cycles.sum(0) / len(cycles)
    deviation = np.sqrt(((cycles - mean) ** 2).sum(0) / len(cycles))
    summary = np.array([mean, deviation, cycles.min(0), cycles.max(0)]).T
    return np.concatenate([summary.ravel(), *(family.measure(window) for family in _OF_WINDOWS)])


class FeatureSet:
    def __init__(self, names: tuple[str, ...]) -> None:
        measured = _joined(lambda family: family.names)
        self.names = names
        self._places = np.array([measured.index(name) for name in names])

    def of(self, window: Window) -> Signal | None:
        """A value for each of `names`, or None if the window holds no whole cycle."""
        return window.once(_measure_window)[self._places] if window.cycles else None


MDF = FeatureSet(_joined(lambda family: family.mdf))
MMDF = FeatureSet(_joined(lambda family: family.mmdf))

_MEMBERS = {f.name: _columns(f, f.names) for f in (*_OF_CYCLES, *_OF_WINDOWS)} | wavelet.RANGES
FAMILIES = tuple(_MEMBERS)


def family_columns(feature_names: Sequence[str], family: str) -> list[int]:
    """Where the members of one of `FAMILIES` are, for the ablations of Tables 13 to 15."""
    return [place for place, name in enumerate(feature_names) if name in _MEMBERS[family]]

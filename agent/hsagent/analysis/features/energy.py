"""Ratios of energy between the states of each cycle (Dai et al., Table 4)."""

from hsagent.analysis.features.family import STATE_NAMES, Family
from hsagent.analysis.features.moments import of_parts, relative_peaks
from hsagent.analysis.features.scaling import ratio
from hsagent.analysis.records import Cycle

_IN_MMDF = {
    ("s1", "systole"): False,
    ("s1", "diastole"): True,
    ("s2", "systole"): False,
    ("s2", "diastole"): False,
    ("diastole", "systole"): True,
    ("s1", "cycle"): True,
    ("systole", "cycle"): False,
    ("s2", "cycle"): True,
    ("diastole", "cycle"): True,
    ("s1_and_s2", "cycle"): True,
}


def _measure(cycle: Cycle) -> list[float]:
    parts = cycle.once(of_parts)
    energies = {
        state: part.energy * peak**2
        for state, part, peak in zip(STATE_NAMES, parts, relative_peaks(parts), strict=True)
    }
    energies |= {"cycle": sum(energies.values()), "s1_and_s2": energies["s1"] + energies["s2"]}
    return [ratio(energies[above], energies[below]) for above, below in _IN_MMDF]


_NAMED = {f"{above}_to_{below}_energy": kept for (above, below), kept in _IN_MMDF.items()}
_NAMES = tuple(_NAMED)
FAMILY = Family("energy", _measure, _NAMES, _NAMES, tuple(n for n in _NAMES if _NAMED[n]))

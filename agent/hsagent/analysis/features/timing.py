"""Durations and amplitude ratios of each cycle (Dai et al., Table 1)."""

from itertools import pairwise

from hsagent.analysis import RATE_HZ
from hsagent.analysis.features.family import Family
from hsagent.analysis.features.moments import of_parts, relative_peaks
from hsagent.analysis.features.scaling import ratio
from hsagent.analysis.records import Cycle

_IN_MMDF = {
    "cycle_duration_s": True,
    "s1_duration_s": False,
    "systole_duration_s": True,
    "s2_duration_s": False,
    "diastole_duration_s": True,
    "systole_to_cycle_duration": True,
    "diastole_to_cycle_duration": True,
    "systole_to_diastole_duration": True,
    "systole_to_s1_amplitude": False,
    "diastole_to_s2_amplitude": False,
    "s1_to_cycle_amplitude": False,
    "s2_to_cycle_amplitude": False,
}


def _measure(cycle: Cycle) -> list[float]:
    spans = list(pairwise(cycle.bounds))
    s1_s, systole_s, s2_s, diastole_s = ((end - start) / RATE_HZ for start, end in spans)
    parts = cycle.once(of_parts)
    sizes = [part.size * peak for part, peak in zip(parts, relative_peaks(parts), strict=True)]
    s1, systole, s2, diastole = (
        size / max(end - start, 1) for size, (start, end) in zip(sizes, spans, strict=True)
    )
    whole = sum(sizes) / max(len(cycle.signal), 1)
    return [
        cycle.duration_s,
        s1_s,
        systole_s,
        s2_s,
        diastole_s,
        ratio(systole_s, cycle.duration_s),
        ratio(diastole_s, cycle.duration_s),
        ratio(systole_s, diastole_s),
        ratio(systole, s1),
        ratio(diastole, s2),
        ratio(s1, whole),
        ratio(s2, whole),
    ]


_NAMES = tuple(_IN_MMDF)
FAMILY = Family("time", _measure, _NAMES, _NAMES, tuple(n for n in _NAMES if _IN_MMDF[n]))

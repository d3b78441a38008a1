"""Whether the beats come evenly, from the change in length between neighbouring cycles.

Sinus arrhythmia drifts with the breath, so neighbours differ little even where the rate swings
widely. In fibrillation, and with frequent early or dropped beats, they differ a lot.

A change is the logarithm of the ratio of two lengths, among the cycles of windows with a gate score
of 0.8 or more. Eight or more cycles are `irregular` if under 34% of their pairs are alike to about
5%, and the mean change (capped at 0.15) exceeds 0.08 to the next, the second and the third.
Otherwise they are `regular` if six or more changes between neighbours (capped at 0.3) average
under 0.10.
"""

from collections.abc import Iterable
from itertools import pairwise
from math import log
from typing import Literal

import numpy as np

Regularity = Literal["regular", "irregular"]

_FEWEST_CHANGES = 6
# As natural logarithms of the ratio of two lengths. The cap keeps one missed beat from deciding.
_LARGEST_CHANGE = 0.3
_REGULAR_BELOW, _IRREGULAR_FROM = 0.10, 0.14
_FEWEST_CYCLES, _MOST_CYCLES = 8, 400
_ALIKE = 0.05  # Two cycles whose lengths differ by about this much count as half alike.
_MOST_ALIKE_SHARE, _LEAST_CHANGE, _CHANGE_CAP = 0.34, 0.08, 0.15


def regularity(cycles: Iterable[tuple[int, int]]) -> Regularity | None:
    """Analysis version 2's answer, from each cycle's start and end. None if it can't tell."""
    changes = [
        min(abs(log((next_end - next_start) / (end - start))), _LARGEST_CHANGE)
        for (start, end), (next_start, next_end) in pairwise(sorted(cycles))
        if end == next_start
    ]
    if len(changes) < _FEWEST_CHANGES:
        return None
    usual = sum(changes) / len(changes)
    if usual >= _IRREGULAR_FROM:
        return "irregular"
    return "regular" if usual < _REGULAR_BELOW else None


def fibrillation(cycles: Iterable[tuple[int, int]]) -> Regularity | None:
    """Version 3's answer, which is `irregular` only where the rhythm has no pattern at all.

    In fibrillation few cycles are alike, and none foretells the next, the second or the third.
    Early beats leave most cycles alike, and bigeminy and breathing repeat, so those give None.
    """
    spans = sorted(cycles)
    if len(spans) >= _FEWEST_CYCLES:
        starts, ends = np.array(spans[-_MOST_CYCLES:]).T
        logs, count = np.log(ends - starts), len(starts)
        alike = np.exp(-(((logs[:, None] - logs) / _ALIKE) ** 2) / 2)
        unbroken = np.cumsum(np.r_[0, starts[1:] != ends[:-1]])
        changes = [
            np.abs(logs[lag:] - logs[:-lag])[unbroken[lag:] == unbroken[:-lag]] for lag in (1, 2, 3)
        ]
        if (
            len(changes[0]) >= _FEWEST_CHANGES
            and (alike.sum() - count) / (count * (count - 1)) < _MOST_ALIKE_SHARE
            and all(np.minimum(c, _CHANGE_CAP).mean() > _LEAST_CHANGE for c in changes if len(c))
        ):
            return "irregular"
    return "regular" if regularity(spans) == "regular" else None

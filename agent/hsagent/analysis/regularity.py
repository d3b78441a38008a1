"""Whether the beats come evenly, from the change in length between neighbouring cycles.

Sinus arrhythmia drifts with the breath, so neighbours differ little even where the rate swings
widely. In fibrillation, and with frequent early or dropped beats, they differ a lot.
"""

from collections.abc import Iterable
from itertools import pairwise
from math import log
from typing import Literal

Regularity = Literal["regular", "irregular"]

_FEWEST_CHANGES = 6
# As natural logarithms of the ratio of two lengths. The cap keeps one missed beat from deciding.
_LARGEST_CHANGE = 0.3
_REGULAR_BELOW, _IRREGULAR_FROM = 0.10, 0.14


def regularity(cycles: Iterable[tuple[int, int]]) -> Regularity | None:
    """From each cycle's start and end. None with too few neighbours, or when it is borderline."""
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

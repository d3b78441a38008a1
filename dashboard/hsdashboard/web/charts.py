"""The geometry of the pages' bar charts, which are plain SVG."""

import math
from collections.abc import Iterable, Sequence

from hsdashboard.reports.trends import Tally

Rate = float | None


def rates_of(days: Iterable[Tally], kind: str) -> list[Rate]:
    return [getattr(day, kind) for day in days]


def ceiling(rates: Iterable[Rate]) -> float:
    """The top of the axis: the next tenth above the highest rate."""
    return max(1, math.ceil(10 * max((rate or 0 for rate in rates), default=0))) / 10


def bars(rates: Sequence[Rate], top: float) -> str:
    """A path in a box of len(rates) by 100. A rate of zero has a stub, and an idle day nothing."""
    return "".join(
        f"M{day + 0.12:.2f} 100v-{max(3, 100 * min(rate / top, 1)):.0f}h.76V100z"
        for day, rate in enumerate(rates)
        if rate is not None
    )


def round_up(count: int) -> int:
    """The top of an axis of counts: the next multiple of half its power of ten."""
    step = max(1, 10 ** (len(str(count)) - 1) // 2)
    return max(1, math.ceil(count / step) * step)


def grouped_bars(counts: Sequence[int], top: int, place: int, series: int) -> str:
    """One series' path in a box of len(counts) by 100, where several stand side by side."""
    width = 0.76 / series
    return "".join(
        f"M{column + 0.12 + place * width:.2f} 100v-{100 * count / top:.1f}h{width:.2f}V100z"
        for column, count in enumerate(counts)
    )

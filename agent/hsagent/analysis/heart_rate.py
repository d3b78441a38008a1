"""Heart rate from the lengths of cycles."""

from bisect import bisect_left
from collections.abc import Sequence
from itertools import accumulate


def heart_rate_bpm(
    cycles_s: Sequence[float], weights: Sequence[float] | None = None
) -> float | None:
    """The mean rate, leaving out cycles so far from the median that a beat was missed or split."""
    if len(cycles_s) < 2:
        return None
    ordered = sorted(
        zip(cycles_s, [1.0] * len(cycles_s) if weights is None else weights, strict=True)
    )
    running = list(accumulate(weight for _, weight in ordered))
    median_s = ordered[bisect_left(running, running[-1] / 2)][0]
    usual = [
        (length_s, weight) for length_s, weight in ordered if 0.65 < length_s / median_s < 1.45
    ]
    return float(60 * sum(w for _, w in usual) / sum(length_s * w for length_s, w in usual))

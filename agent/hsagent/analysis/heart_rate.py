"""Heart rate from the lengths of cycles."""

from collections.abc import Sequence

import numpy as np


def heart_rate_bpm(cycles_s: Sequence[float]) -> float | None:
    """The mean rate, leaving out cycles so far from the median that a beat was missed or split."""
    if len(cycles_s) < 2:
        return None
    lengths = np.sort(cycles_s)
    ratios = lengths / lengths[len(lengths) // 2]
    return float(60 / lengths[(ratios > 0.6) & (ratios < 1.6)].mean())

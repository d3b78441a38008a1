"""Heart rate from the lengths of cycles."""

from collections.abc import Sequence

import numpy as np


def heart_rate_bpm(
    cycles_s: Sequence[float], weights: Sequence[float] | None = None
) -> float | None:
    """The mean rate, leaving out cycles so far from the median that a beat was missed or split."""
    if len(cycles_s) < 2:
        return None
    order = np.argsort(cycles_s)
    lengths = np.asarray(cycles_s)[order]
    shares = np.ones(len(order)) if weights is None else np.asarray(weights)[order]
    ratios = lengths / lengths[np.searchsorted(shares.cumsum(), shares.sum() / 2)]
    usual = (ratios > 0.65) & (ratios < 1.45)
    return float(60 / np.average(lengths[usual], weights=shares[usual]))

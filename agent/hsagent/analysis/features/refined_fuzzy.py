"""Refined fuzzy entropy (Li et al., Table 6): fuzzy entropy with a piecewise membership."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial.distance import pdist

from hsagent.analysis.records import Signal

_ORDER = 2
_TOLERANCE_DEVIATIONS = 0.2


def refined_fuzzy_entropy(series: Signal) -> float:
    """Templates within the tolerance match fully, and by half at twice the tolerance."""
    tolerance = _TOLERANCE_DEVIATIONS * series.std()
    count = len(series) - _ORDER
    if count < 2 or tolerance == 0:
        return 0.0
    likeness = []
    for length in (_ORDER, _ORDER + 1):
        templates = sliding_window_view(series / tolerance, length)[:count]
        distances = pdist(templates - templates.mean(axis=1, keepdims=True), "chebyshev")
        # The upper limit keeps the result finite when nothing matches.
        excess = np.clip(distances - 1, 0, 8).astype(np.float32)
        likeness.append(np.exp2(-excess * excess).mean(dtype=np.float64))
    return float(np.log(likeness[0] / likeness[1]))

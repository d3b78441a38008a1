"""Compares every pair of a series' templates (runs of two or three samples), for the entropies.

The work is done in C where that was built; the NumPy version is its oracle and fallback.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

try:
    from hsagent.analysis.features import _pairs  # type: ignore[attr-defined]
except ImportError:
    _pairs = None

BINS = 256
INSTRUCTIONS: str | None = None if _pairs is None else _pairs.INSTRUCTIONS
_BLOCK_PAIRS = 16_384  # Few enough for a block's arrays to stay in cache.
_FAINTEST = 60 * np.log(2)  # Smaller similarities would be subnormal floats, which are slow.

Floats = NDArray[np.float32]


class PairCounts(NamedTuple):
    """Sums over pairs, for templates of two and of three samples. Distances are Chebyshev's."""

    matches_2: int  # Pairs within the tolerance.
    matches_3: int
    similarity_2: float  # exp(-distance² / tolerance), each template less its own mean.
    similarity_3: float
    histogram: NDArray[np.int64]  # Of distances between templates of two, least to greatest.


def count_pairs(series: Floats, tolerance: float) -> PairCounts:
    """`series` is finite and has at least four samples."""
    if _pairs is None:
        return count_pairs_numpy(series, tolerance)
    histogram = np.empty(BINS, np.int64)
    samples = np.ascontiguousarray(series, np.float32)
    return PairCounts._make((*_pairs.count_pairs(samples, tolerance, histogram), histogram))


def count_pairs_numpy(series: Floats, tolerance: float) -> PairCounts:
    templates = np.stack([series[:-2], series[1:-1], series[2:]])
    shapes = np.vstack([(templates[0] - templates[1]) / 2, templates - templates.mean(axis=0)])
    nearest = _nearest(series)
    farthest = max(np.ptp(series[:-1]), np.ptp(series[1:]))
    per_unit = np.float32(BINS) / (farthest - nearest) if farthest > nearest else np.float32(0)

    def binned(distances: Floats) -> NDArray[np.int64]:
        bins = np.minimum((distances - nearest) * per_unit, BINS - 1).astype(np.intp)
        return np.bincount(bins, minlength=BINS)

    def similarity(distances: Floats) -> float:
        exponents = np.minimum(distances * distances / np.float32(tolerance), np.float32(_FAINTEST))
        return float(np.exp(-exponents).sum())

    # The last template of two has no third sample, so only the histogram counts it.
    histogram = binned(np.abs(templates[:2] - series[-2:, None]).max(axis=0))
    matches_2 = matches_3 = 0
    similarity_2 = similarity_3 = 0.0
    for apart in _differences(np.vstack([templates, shapes])):
        distances = np.maximum(apart[0], apart[1])
        histogram += binned(distances)
        close = distances <= tolerance
        matches_2 += int(np.count_nonzero(close))
        matches_3 += int(np.count_nonzero(close & (apart[2] <= tolerance)))
        similarity_2 += similarity(apart[3])
        similarity_3 += similarity(apart[4:].max(axis=0))
    return PairCounts(matches_2, matches_3, similarity_2, similarity_3, histogram)


def _differences(rows: Floats) -> Iterator[Floats]:
    """Each row's absolute differences between every pair of columns, a block of pairs at a time.

    With the columns in a ring, lags up to half-way round meet each pair once, in rectangles.
    """
    count = rows.shape[1]
    turned = sliding_window_view(np.hstack([rows, rows]), count, axis=1)
    end, lags = (count + 1) // 2, max(1, _BLOCK_PAIRS // count)
    for lag in range(1, end, lags):
        block = np.subtract(turned[:, lag : min(lag + lags, end)], rows[:, None], order="C")
        yield np.abs(block, out=block).reshape(len(rows), -1)
    if count % 2 == 0:
        yield np.abs(rows[:, :end] - rows[:, end:])


def _nearest(series: Floats) -> np.float32:
    """The least distance between templates of two. Sorted, only near neighbours can hold it."""
    order = np.argsort(series[:-1])
    first, second = series[order], series[order + 1]
    nearest = np.float32(np.inf)
    for lag in range(1, len(order)):
        apart = first[lag:] - first[:-lag]
        if apart.min() >= nearest:
            break
        nearest = min(nearest, np.maximum(apart, np.abs(second[lag:] - second[:-lag])).min())
    return nearest

"""A moving mean, in NumPy alone: importing SciPy would take a quarter of the agent's memory."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Float = TypeVar("Float", bound=np.floating)


def moving_mean(values: NDArray[Float], size: int) -> NDArray[Float]:
    """The mean of `size` rows around each row. Beyond its ends, the series is mirrored."""
    count = len(values)
    at = np.arange(-(size // 2) - 1, count + (size - 1) // 2) % (2 * count)
    sums = values[np.minimum(at, 2 * count - 1 - at)].cumsum(axis=0, dtype=np.float64)
    return ((sums[size:] - sums[:-size]) / size).astype(values.dtype, copy=False)

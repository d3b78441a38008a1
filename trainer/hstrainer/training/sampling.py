"""Sampling weights that keep a window's source from giving its class away."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

# A source that lacks a class can only teach the network to recognise that source.
_ONE_SIDED_WEIGHT = 0.25
_REAL_MURMUR_SHARE = 0.27


def draw_chances(
    owner: NDArray[np.intp], sources: Sequence[str], targets: NDArray[np.int64]
) -> NDArray[np.float64]:
    """Chances under which a window's source says nothing about its class.

    `owner` gives each window's index into `sources` and `targets`. A long recording counts the
    same as a short one.
    """
    present, recording_of, windows = np.unique(owner, return_inverse=True, return_counts=True)
    cells = [(sources[index], int(targets[index])) for index in present]
    sizes = Counter(cells)
    classes = {target for _, target in sizes}
    mass = {}
    for source in {source for source, _ in sizes}:
        counts = [size for (other, _), size in sizes.items() if other == source]
        whole = len(counts) == len(classes)
        mass[source] = np.exp(np.log(counts).mean()) * (1 if whole else _ONE_SIDED_WEIGHT)
    weights = np.array([mass[cell[0]] / sizes[cell] for cell in cells])
    weights /= np.bincount(targets[present], weights)[targets[present]]
    chances: NDArray[np.float64] = (weights / windows)[recording_of]
    return chances / chances.sum()


def chances_beside_synthetic(
    owner: NDArray[np.intp], sources: Sequence[str], targets: NDArray[np.int64]
) -> NDArray[np.float64]:
    """Chances for a training that adds murmurs to healthy windows, so that no source lacks them.

    Within a class, a source counts by the square root of its size, which lets small ones be heard.
    """
    present, recording_of, windows = np.unique(owner, return_inverse=True, return_counts=True)
    cells = [(sources[index], int(targets[index])) for index in present]
    sizes, classes = Counter(cells), targets[present]
    weights = np.array([sizes[cell] ** -0.5 for cell in cells])
    class_totals = np.bincount(classes, weights)
    weights *= np.where(classes, _REAL_MURMUR_SHARE, 1 - _REAL_MURMUR_SHARE)
    weights /= class_totals[classes]
    chances: NDArray[np.float64] = (weights / windows)[recording_of]
    return chances / chances.sum()

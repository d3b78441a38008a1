"""Batches of typical beats as band powers, and the random shapes that are added to them."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hsagent.analysis.inputs import beat

Floats = NDArray[np.float32]

PHASE = np.arange(beat.PHASES, dtype=np.float32) + 0.5
OCTAVE = np.log2(beat.CENTRES_HZ).astype(np.float32)
S1, S2 = beat.STATE_OF_PHASE == 0, beat.STATE_OF_PHASE == 2
# Noise's quietest beats hold less power than its middle ones.
NOISE_BY_STATISTIC = np.array([0.65, 1], np.float32)

_NEPERS_PER_DB = np.float32(np.log(10) / 10)


def power_of(level_db: ArrayLike) -> Floats:
    return np.exp(_NEPERS_PER_DB * np.asarray(level_db, np.float32), dtype=np.float32)


def level_of(power: Floats) -> Floats:
    return np.asarray(np.log(power) / _NEPERS_PER_DB, np.float32)


def floor_and_peak(levels_db: Floats) -> tuple[Floats, Floats]:
    """By beat and band: the level between the sounds, and that of the louder of S1 and S2."""
    middle_db = levels_db[..., 1]
    return np.sort(middle_db, axis=1)[:, beat.PHASES // 4], middle_db[:, S1 | S2].max(axis=1)


def bump(centre: Floats | float, width: Floats | float) -> Floats:
    """A Gaussian over the phases."""
    return np.exp(-0.5 * ((PHASE - centre) / width) ** 2).astype(np.float32)


class Draws:
    """Random numbers for each beat of a batch. `shape` gives the axes after the first."""

    def __init__(self, count: int, rng: np.random.Generator) -> None:
        self._count, self._rng = count, rng

    def uniform(self, low: float, high: float, *shape: int) -> Floats:
        return self._rng.uniform(low, high, (self._count, *shape)).astype(np.float32)

    def normal(self, *shape: int) -> Floats:
        return self._rng.standard_normal((self._count, *shape), np.float32)

    def chance(self, share: float, *shape: int) -> NDArray[np.bool_]:
        return self._rng.random((self._count, *shape)) < share

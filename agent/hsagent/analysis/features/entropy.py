"""Sample, fuzzy and distribution entropy of systole and diastole (Dai et al., Table 3)."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hsagent.analysis.features import pairs
from hsagent.analysis.features.family import DIASTOLE, STATE_NAMES, SYSTOLE, Family
from hsagent.analysis.features.moments import of_parts
from hsagent.analysis.features.scaling import standardised
from hsagent.analysis.records import Cycle, Signal

_TOLERANCE = 0.2  # In standard deviations.
_STATES = (SYSTOLE, DIASTOLE)


class Entropies(NamedTuple):
    sample: float
    fuzzy: float
    distribution: float


def entropies(series: ArrayLike) -> Entropies:
    """With templates of two samples, r = 0.2 and 256 bins; all 0 for a constant or tiny series.

    The series is standardised first, since fuzzy entropy's exp(-d²/r) would follow the gain.
    With no matching template, sample entropy is what one match among all the pairs would give,
    the largest finite value that it can take. The time grows with the square of the length.
    """
    return _of_standardised(standardised(series))


def _of_standardised(series: Signal) -> Entropies:
    values = series.astype(np.float32)
    if len(values) < 4 or not np.count_nonzero(values):
        return Entropies(0.0, 0.0, 0.0)
    counts = pairs.count_pairs(values, _TOLERANCE)
    bound = math.log(math.comb(len(values) - 2, 2))
    chances = counts.histogram[counts.histogram > 0] / math.comb(len(values) - 1, 2)
    return Entropies(
        math.log(counts.matches_2 / counts.matches_3) if counts.matches_3 else bound,
        math.log(counts.similarity_2 / counts.similarity_3),
        abs(float(chances @ np.log(chances))) / math.log(pairs.BINS),
    )


def kernel_name() -> str:
    """What computes the entropies here: "C (AVX2)" or "C (NEON)", say, or "NumPy"."""
    return f"C ({pairs.INSTRUCTIONS})" if pairs.INSTRUCTIONS else "NumPy"


def _measure(cycle: Cycle) -> list[float]:
    by_state = [_of_standardised(cycle.once(of_parts)[state].standardised) for state in _STATES]
    return [value for kind in zip(*by_state, strict=True) for value in kind]


_NAMES = tuple(
    f"{STATE_NAMES[state]}_{kind}_entropy" for kind in Entropies._fields for state in _STATES
)
FAMILY = Family("entropy", _measure, _NAMES, _NAMES, _NAMES)

"""Works out a model card's figures by recording, and its credits."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hstrainer import metrics
from hstrainer.manifest.recording import Recording

_PHYSIONET_2016 = "Liu et al. 2016, PhysioNet/CinC Challenge 2016 (ODC-By 1.0)"
_CREDITS = {f"training-{letter}": _PHYSIONET_2016 for letter in "abcdef"} | {
    "circor": "Oliveira et al. 2022, CirCor DigiScope Phonocardiogram Dataset (ODC-By 1.0)",
    "ptbxl": "Wagner et al. 2020, PTB-XL (CC BY 4.0)",
    "yaseen": "Yaseen, Son and Kwon 2018 (no licence is stated: do not distribute these weights)",
}

Figures = dict[str, Any]


def figures_of(
    subjects: Sequence[str],
    targets: NDArray[np.int64],
    probabilities: NDArray[np.float64],
    threshold: float | None,
) -> Figures:
    """A card's figures, each [value, low, high]. A yes-or-no label has one column of scores."""
    if threshold is None:
        found = metrics.multiclass_figures(targets, probabilities, subjects)
    else:
        chance = probabilities[:, 0]
        found = metrics.binary_figures(targets, chance, chance >= threshold, subjects)
    people = Counter(target for _, target in set(zip(subjects, targets.tolist(), strict=True)))
    classes = max(2, probabilities.shape[1])
    return {"count": len(targets), "subjects_by_class": [people[c] for c in range(classes)]} | {
        name: [None if value is None else round(value, 4) for value in estimate]
        for name in ("auc", "accuracy", "sensitivity", "specificity")
        if (estimate := found.get(name))
    }


def credits_of(recordings: Sequence[Recording]) -> list[str]:
    """The citations and licences of the public sets among the rows."""
    return sorted({_CREDITS[r.source] for r in recordings if r.source in _CREDITS})

"""What a bundle says about itself: its figures, whether it may refer, for whom, and its credits."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from hstrainer import metrics
from hstrainer.manifest.recording import Recording

# The rule for `referral`, which docs/reference/models.md states. Counts are of each class.
_PEOPLE_TO_JUDGE = 5  # For a source's figure to count.
_PEOPLE_IN_ONE_SOURCE = 10
_PEOPLE_IN_ALL = 20
_LEAST = {"auc": 0.75, "sensitivity": 0.75, "specificity": 0.8}
_CLASSES_MEASURED = {"auc": (0, 1), "sensitivity": (1,), "specificity": (0,)}

_PHYSIONET_2016 = "Liu et al. 2016, PhysioNet/CinC Challenge 2016 (ODC-By 1.0)"
_CREDITS = {f"training-{letter}": _PHYSIONET_2016 for letter in "abcdef"} | {
    "circor": "Oliveira et al. 2022, CirCor DigiScope Phonocardiogram Dataset (ODC-By 1.0)",
    "yaseen": "Yaseen, Son and Kwon 2018 (no licence is stated: do not distribute these weights)",
}

Figures = dict[str, Any]


def figures_of(
    subjects: Sequence[str],
    targets: NDArray[np.int64],
    probabilities: NDArray[np.float64],
    threshold: float | None,
) -> Figures:
    """Each figure is [value, low, high]. `probabilities` has one column for a yes-or-no label."""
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


def use_of(
    by_source: dict[str, Figures], pooled: Figures | None = None
) -> tuple[Literal["referral", "research"], str]:
    """The use that one age group's figures by exam support, and why.

    The pooled figures alone don't do, since telling the sources apart is enough to score well.
    """
    people = np.array([found["subjects_by_class"] for found in by_source.values()]).reshape(-1, 2)
    if people.sum(axis=0).min() < _PEOPLE_IN_ALL:
        return "research", f"the test rows hold fewer than {_PEOPLE_IN_ALL} people of each class"
    if people.min(axis=1).max() < _PEOPLE_IN_ONE_SOURCE:
        return "research", f"no source has {_PEOPLE_IN_ONE_SOURCE} test people of each class"
    parts: Mapping[str, Figures] = {f"on {source}": found for source, found in by_source.items()}
    for where, found in [*parts.items(), *([("over all sources", pooled)] if pooled else [])]:
        for name, least in _LEAST.items():
            if any(
                found["subjects_by_class"][c] < _PEOPLE_TO_JUDGE for c in _CLASSES_MEASURED[name]
            ):
                continue
            value, low, _ = found[name]
            # When every resample separates the classes perfectly, there is no interval.
            reached = (low or float(value == 1)) if name == "auc" else value
            if reached < least:
                what = "the lower bound of the AUC" if name == "auc" else name
                return "research", f"{where}, {what} is {reached:.3f}, under {least}"
    return "referral", "every source that is large enough to judge meets the rule"


def credits_of(recordings: Sequence[Recording]) -> list[str]:
    return sorted({_CREDITS[r.source] for r in recordings if r.source in _CREDITS})

"""What a bundle says about itself: its figures, whether it may refer, for whom, and its credits."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from hstrainer import metrics
from hstrainer.data.recording import Recording

# The rule for `referral`, which docs/reference/models.md states.
_SUBJECTS_TO_JUDGE = 5  # Of each class, for a source to count.
_SUBJECTS_TO_TRUST = 20  # Of each class, in at least one source.
_LEAST = {"auc": 0.75, "sensitivity": 0.75, "specificity": 0.5}

_CHILD_GROUPS = {"neonate", "infant", "child", "adolescent"}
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


def use_of(by_source: dict[str, Figures]) -> tuple[Literal["referral", "research"], str]:
    """The use that a yes-or-no model's held-out figures support, and why.

    Pooled figures don't count, since telling the sources apart is enough to score well on them.
    """
    fewest = {source: min(found["subjects_by_class"]) for source, found in by_source.items()}
    if max(fewest.values()) < _SUBJECTS_TO_TRUST:
        return "research", f"no source has {_SUBJECTS_TO_TRUST} held-out subjects of each class"
    for source, found in by_source.items():
        if fewest[source] < _SUBJECTS_TO_JUDGE:
            continue
        reached = {name: found[name][0] for name in _LEAST} | {"auc": found["auc"][1] or 0.0}
        for name, least in _LEAST.items():
            if reached[name] < least:
                what = "the lower bound of the AUC" if name == "auc" else name
                return "research", f"on {source}, {what} is {reached[name]:.2f}, under {least}"
    return "referral", "every source that is large enough to judge meets the rule"


def population_of(recordings: Sequence[Recording]) -> str | None:
    groups = [r.columns.get("age_group", "").casefold() for r in recordings]
    children = sum(group in _CHILD_GROUPS for group in groups)
    return "children" if children >= 0.8 * len(groups) else None


def credits_of(recordings: Sequence[Recording]) -> list[str]:
    return sorted({_CREDITS[r.source] for r in recordings if r.source in _CREDITS})

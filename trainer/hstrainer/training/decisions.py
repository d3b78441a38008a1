"""Turns held-out logits into a bundle's calibration, and a threshold for each age group."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, softmax

from hsagent.messages.ages import AGE_GROUPS
from hsagent.messages.assessment import AgeGroup
from hsagent.models.card import AgeCard, Decision
from hsagent.models.findings import calibrated, probability_of
from hstrainer.export.evidence import Figures, figures_of
from hstrainer.manifest.exams import age_group_in, group_into_exams
from hstrainer.manifest.exams import visit_of as visit_of
from hstrainer.manifest.recording import Recording
from hstrainer.training.calibration import clearing_cut, fit_decision, screening_cut

# An age group with fewer exams of a class than this takes the threshold of all ages together.
_EXAMS_FOR_OWN_THRESHOLD = 10
_UNJUDGED = "it has not been judged on any test rows"


def judge(
    recordings: Sequence[Recording],
    targets: NDArray[np.int64],
    held_out: Mapping[int, NDArray[np.float32]],
    sensitivity: float,
    specificity: Mapping[str, float] | None = None,
    ages: Sequence[AgeGroup] = AGE_GROUPS,
    graded: bool = False,
) -> dict[str, Any]:
    """The card's calibration, thresholds and validation figures.

    `held_out` has window logits by recording, and a target of -1 is unknown.
    An age group that is in `specificity` has its threshold set by that, and any other by
    `sensitivity`. These rows set the thresholds, so they can't earn `referral`. With a `graded`
    murmur score, an adult needs at least as high a one as a child.
    """
    known = [index for index in held_out if targets[index] >= 0]
    decision = fit_decision([held_out[index] for index in known], targets[known], sensitivity)
    logits = {index: calibrated(windows, decision) for index, windows in held_out.items()}
    thresholds: dict[AgeGroup, float | None] = dict.fromkeys(ages)
    why = "a model with several classes has no screening threshold"
    if decision.threshold is not None:
        exams, why = _exams(recordings, targets, logits), _UNJUDGED
        cuts = {age: _cut(exams, age, sensitivity, (specificity or {}).get(age)) for age in ages}
        if graded and len(cuts) == len(AGE_GROUPS):
            # The healthy adults at hand may have had no flow murmurs. Others will.
            cuts["adult"] = max(cuts.values())
        thresholds = {age: probability_of(cut) for age, cut in cuts.items()}
        decision = decision.model_copy(update={"threshold": probability_of(max(cuts.values()))})

    def of_recordings(indices: list[int]) -> Figures:
        own = np.array([logits[index] for index in indices])
        chances = softmax(own, axis=1) if decision.threshold is None else expit(own)
        subjects = [recordings[index].subject for index in indices]
        return figures_of(subjects, targets[indices], chances, decision.threshold)

    by_source = {
        source: of_recordings([index for index in known if recordings[index].source == source])
        for source in sorted({recordings[index].source for index in known})
    }
    return {
        "recording": decision,
        "exam": Decision(threshold=decision.threshold),
        "use": "research",
        "ages": {
            a: AgeCard(use="research", threshold=t, reason=why) for a, t in thresholds.items()
        },
        "figures": {"validation": of_recordings(known), "validation_by_source": by_source}
        | {"use": why},
    }


_Exam = tuple[AgeGroup | None, bool, float]  # The age, whether ill, and the highest site's logit.


def _exams(
    recordings: Sequence[Recording],
    targets: NDArray[np.int64],
    logits: Mapping[int, NDArray[np.float64]],
) -> list[_Exam]:
    return [
        (
            age_group_in([recordings[index] for index in sites]),
            bool(targets[sites].max()),
            max(float(logits[index][0]) for index in sites),
        )
        for sites in group_into_exams(logits, recordings.__getitem__)
        if targets[sites].max() >= 0
    ]


def _cut(exams: list[_Exam], age: AgeGroup, sensitivity: float, specificity: float | None) -> float:
    own = [exam for exam in exams if exam[0] == age]
    needed = (False,) if specificity else (False, True)
    if any(sum(ill == c for _, ill, _ in own) < _EXAMS_FOR_OWN_THRESHOLD for c in needed):
        own = exams
    sick, logits = np.array([ill for _, ill, _ in own]), np.array([logit for _, _, logit in own])
    if specificity and not sick.all():
        return clearing_cut(logits[~sick], specificity)
    return screening_cut(logits, sick, sensitivity)

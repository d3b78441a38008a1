"""Turns held-out logits into a bundle's calibration, and a threshold for each age group."""

from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, softmax

from hsagent.messages.ages import AGE_GROUPS
from hsagent.messages.assessment import AgeGroup
from hsagent.models.card import AgeCard, Decision
from hsagent.models.findings import calibrated, probability_of
from hsagent.rules.protocols import VALVE_SITES
from hstrainer.export.evidence import Figures, figures_of
from hstrainer.manifest.exams import age_group_in, group_into_exams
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
    in_rooms: Mapping[int, Sequence[NDArray[np.float32]]] | None = None,
) -> dict[str, Any]:
    """The card's calibration, thresholds and validation figures.

    `held_out` has window logits by recording, and a target of -1 is unknown. `in_rooms` has those
    of each recording's altered copies, which count towards the healthy exams. An age group that
    is in `specificity` has its threshold set by that, and any other by `sensitivity`.
    These rows set the thresholds, so they can't earn `referral`.
    """
    known = [index for index in held_out if targets[index] >= 0]
    decision = fit_decision([held_out[index] for index in known], targets[known], sensitivity)
    logits = {index: calibrated(windows, decision) for index, windows in held_out.items()}
    thresholds: dict[AgeGroup, float | None] = dict.fromkeys(ages)
    why = "a model with several classes has no screening threshold"
    if decision.threshold is not None:
        copies = {
            index: [float(calibrated(windows, decision)[0]) for windows in found]
            for index, found in (in_rooms or {}).items()
        }
        exams, why = _exams(recordings, targets, logits, copies), _UNJUDGED
        cuts = {age: _cut(exams, age, sensitivity, (specificity or {}).get(age)) for age in ages}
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
    copies: Mapping[int, Sequence[float]],
) -> list[_Exam]:
    """A healthy person is examined in quiet, and again in the rooms of their copies.

    Copies also stand in for the sites that an exam in a room lacks, since one site alone would
    be cleared more easily than a kiosk's four.
    """
    exams = []
    for sites in group_into_exams(logits, recordings.__getitem__):
        if targets[sites].max() < 0:
            continue
        age, ill = age_group_in([recordings[i] for i in sites]), bool(targets[sites].max())
        exams.append((age, ill, max(float(logits[index][0]) for index in sites)))
        by_room = zip_longest(*(copies.get(index, ()) for index in sites))
        heard = [logit for room in by_room for logit in room if logit is not None]
        if heard and not ill:
            exams.append((age, ill, max(heard[: max(len(sites), len(VALVE_SITES))])))
    return exams


def _cut(exams: list[_Exam], age: AgeGroup, sensitivity: float, specificity: float | None) -> float:
    own = [exam for exam in exams if exam[0] == age]
    needed = (False,) if specificity else (False, True)
    if any(sum(ill == c for _, ill, _ in own) < _EXAMS_FOR_OWN_THRESHOLD for c in needed):
        own = exams
    sick, logits = np.array([ill for _, ill, _ in own]), np.array([logit for _, _, logit in own])
    if specificity and not sick.all():
        return clearing_cut(logits[~sick], specificity)
    return screening_cut(logits, sick, sensitivity)

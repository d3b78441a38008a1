"""Turns held-out logits into a bundle's decisions, figures and use."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, softmax

from hsagent.models.card import Decision
from hsagent.models.findings import calibrated
from hstrainer.data.recording import Recording
from hstrainer.export.evidence import Figures, figures_of, use_of
from hstrainer.training.calibration import Groups, fit_decision

_EXAMS_TO_LEARN_FROM = 10  # Of each class.
# With nothing to learn from, lean towards the worst site: a murmur may be heard at only one.
_UNLEARNT_SHARPNESS = 1.0


def judge(
    recordings: Sequence[Recording],
    targets: NDArray[np.int64],
    held_out: Mapping[int, NDArray[np.float32]],
    sensitivity: float,
) -> dict[str, Any]:
    """Fields of the card. `held_out` has window logits by recording; a target of -1 is unknown."""
    known = [index for index in held_out if targets[index] >= 0]
    decision = fit_decision([held_out[index] for index in known], targets[known], sensitivity)

    def of_recordings(indices: list[int]) -> Figures:
        subjects = [recordings[index].subject for index in indices]
        return _figures(subjects, targets[indices], [held_out[i] for i in indices], decision)

    by_source = {
        source: of_recordings([index for index in known if recordings[index].source == source])
        for source in sorted({recordings[index].source for index in known})
    }
    figures = {"validation": of_recordings(known), "validation_by_source": by_source}
    if decision.threshold is None:
        use, why = "research", "a model with several classes has no screening threshold"
        exam = Decision()
    else:
        use, why = use_of(by_source)
        exam = Decision(sharpness=_UNLEARNT_SHARPNESS, threshold=decision.threshold)
        visits = _visits(recordings, targets, list(held_out))
        outcomes = np.array([targets[visit].max() for visit in visits], np.int64)
        if np.bincount(outcomes, minlength=2).min() >= _EXAMS_TO_LEARN_FROM:
            sites = [np.array([calibrated(held_out[i], decision) for i in v]) for v in visits]
            exam = fit_decision(sites, outcomes, sensitivity)
            subjects = [recordings[visit[0]].subject for visit in visits]
            figures["validation_exams"] = _figures(subjects, outcomes, sites, exam)
    return {"recording": decision, "exam": exam, "use": use, "figures": figures | {"use": why}}


def visit_of(recording: Recording) -> tuple[str, str] | None:
    """The exam that a recording was one site of, if its manifest has sites or visits."""
    if recording.columns.get("visit") or recording.columns.get("site"):
        return recording.subject, recording.columns.get("visit", "")
    return None


def _visits(
    recordings: Sequence[Recording], targets: NDArray[np.int64], indices: Sequence[int]
) -> list[list[int]]:
    visits = defaultdict(list)
    for index in indices:
        if visit := visit_of(recordings[index]):
            visits[visit].append(index)
    return [sites for sites in visits.values() if len(sites) > 1 and targets[sites].max() >= 0]


def _figures(
    subjects: Sequence[str], targets: NDArray[np.int64], groups: Groups, decision: Decision
) -> Figures:
    logits = np.array([calibrated(group, decision) for group in groups])
    probabilities = softmax(logits, axis=1) if decision.threshold is None else expit(logits)
    return figures_of(subjects, targets, probabilities, decision.threshold)

"""Two models on the same people. Each difference is measured on the same resamples."""

from collections.abc import Sequence
from typing import Any

from hstrainer import metrics
from hstrainer.scoring.exams import ScoredExam, exams_of
from hstrainer.scoring.recordings import Scored

Json = dict[str, Any]


def compare(ours: Sequence[Scored], theirs: Sequence[Scored]) -> Json:
    """Compare two models, each allowed to decide, on the same recordings in the same order."""
    pairs = [
        pair
        for pair in zip(exams_of(ours), exams_of(theirs), strict=True)
        if pair[0].truth is not None
    ]
    other = theirs[0].models[0]
    rows = {
        "ill_referred": _outcome([p for p in pairs if p[0].truth], "refer"),
        "well_referred": _outcome([p for p in pairs if not p[0].truth], "refer"),
        "not_assessed": _outcome(pairs, "could_not_assess"),
        "auc_by_exam": _auc([(a.truth, a.finding, b.finding, a.first.subject) for a, b in pairs]),
        "auc_by_recording": _auc(
            [
                (a.recording.label, a.finding(), b.finding(), a.recording.subject)
                for a, b in zip(ours, theirs, strict=True)
            ]
        ),
    }
    return {
        "other": {"name": other.card.name, "id": other.id},
        "subjects": len({exam.first.subject for exam, _ in pairs}),
        "rows": {name: row for name, row in rows.items() if row},
    }


def _outcome(pairs: Sequence[tuple[ScoredExam, ScoredExam]], outcome: str) -> Json | None:
    if not pairs:
        return None
    subjects = [exam.first.subject for exam, _ in pairs]
    ours, theirs = ([pair[side].by_model == outcome for pair in pairs] for side in (0, 1))
    gains = [a - b for a, b in zip(ours, theirs, strict=True)]
    return {
        "count": len(pairs),
        "model": metrics.as_json(metrics.share(ours, subjects)),
        "other": metrics.as_json(metrics.share(theirs, subjects)),
        "difference": metrics.as_json(metrics.share(gains, subjects)),
    }


def _auc(cases: Sequence[tuple[Any, Any, Any, str]]) -> Json | None:
    """Over the cases that both models scored, each a truth, two findings and a subject."""
    both = [
        (t, a.probability, b.probability, s) for t, a, b, s in cases if a and b and t is not None
    ]
    if len({truth for truth, *_ in both}) < 2:
        return None
    truths, ours, theirs, subjects = zip(*both, strict=True)
    return {
        "count": len(both),
        "model": metrics.as_json(metrics.auc_estimate(truths, ours, subjects)),
        "other": metrics.as_json(metrics.auc_estimate(truths, theirs, subjects)),
        "difference": metrics.as_json(metrics.auc_gain(truths, [ours], [theirs], subjects)),
    }

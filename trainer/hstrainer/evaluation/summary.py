"""Gathers an evaluation's figures into the plain data that is saved as JSON."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from hstrainer import metrics
from hstrainer.evaluation import referrals
from hstrainer.evaluation.cases import (
    Case,
    group_by,
    pooled_cases,
    recording_cases,
    visit_answer,
    visit_truth,
    visits_of,
)
from hstrainer.evaluation.cautions import cautions
from hstrainer.evaluation.comparison import compare
from hstrainer.scoring.exams import exams_of
from hstrainer.scoring.recordings import Scored
from hstrainer.scoring.traits import trait_figures

FORMAT_VERSION = 1
PREVALENCES = (0.01, 0.05, 0.1)
_CALIBRATION_BINS = 10

Json = dict[str, Any]


def summarise(
    scored: Sequence[Scored],
    *,
    rows: str,
    label: str | None = None,
    force: bool = False,
    seen: frozenset[str] = frozenset(),
    prevalences: Sequence[float] = PREVALENCES,
    through_littmann: Sequence[Scored] = (),
    by_columns: Sequence[str] = (),
    by_other_model: Sequence[Scored] = (),
) -> Json:
    """An evaluation's figures and warnings, as plain data.

    `rows` says in words what was evaluated, and `seen` are subjects that a model trained on.
    """
    card = scored[0].models[0].card
    label, classes = label or card.label, card.classes or ()
    recordings = recording_cases(scored, force)
    subjects = group_by(scored, lambda one: one.recording.subject).values()
    levels = {"recording": recordings, "subject": pooled_cases(subjects, force)}
    if visits := visits_of(scored):
        levels["visit"] = pooled_cases(visits, force)
    summary: Json = {
        "format": FORMAT_VERSION,
        "model": {
            "name": card.name,
            "ids": list(dict.fromkeys(model.id for one in scored for model in one.models)),
            **card.model_dump(
                include={"architecture", "precision", "use", "population", "credits"}
            ),
            "ages": scored[0].models[0].scope.uses,
        },
        "label": label,
        "classes": list(classes) or None,
        "rows": rows,
        "forced": force,
        "warnings": [],
        "seen_in_training": sum(case.subject in seen for case in recordings),
        "subjects_assumed": any(one.recording.subject_assumed for one in scored),
        "refused": _refusals(scored),
        "levels": {
            name: _level(cases, classes, prevalences) for name, cases in levels.items() if cases
        },
        "source_alone_auc": source_alone_auc(recordings),
    }
    if not classes:
        exams = exams_of(scored)
        summary["exams"] = referrals.by_exam(exams, by_columns)
        summary["healthy_flagged"] = referrals.healthy_flagged(recordings)
        summary["only_referred_diagnosed"] = referrals.only_referred(exams)
        summary["traits"] = trait_figures(exams)
    if by_other_model:
        summary["comparison"] = compare(scored, by_other_model)
    if not force:
        summary["refused_scored_anyway"] = _by_source(recording_cases(scored, True), classes)
    if not classes and (weighted := _weighted_accuracy(visits, label)):
        summary["visit_weighted_accuracy"] = weighted
    if scored[0].round:
        summary["rounds"] = {
            name: figures_of(recording_cases(held_out, force), classes)
            for name, held_out in group_by(scored, lambda one: one.round).items()
        }
    if through_littmann:
        summary["littmann"] = _littmann(scored, through_littmann, force, classes)
    summary["recordings"] = [_prediction(one) for one in scored]
    summary["warnings"] = cautions(summary)
    return summary


def figures_of(cases: Sequence[Case], classes: Sequence[str]) -> Json:
    """Counts, and the figures for those of `cases` that have a finding."""
    answered = [case for case in cases if case.finding is not None]
    truth, answers, probabilities = _arrays(answered, classes)
    subjects = [case.subject for case in answered]
    figures: metrics.Figures = {}
    if answered and classes:
        figures = metrics.multiclass_figures(truth, probabilities, subjects)
    elif answered:
        figures = metrics.binary_figures(truth, probabilities, answers, subjects)
    confusion = np.zeros((len(classes) or 2,) * 2, int)
    np.add.at(confusion, (truth, answers), 1)
    return {
        "count": len(cases),
        "answered": len(answered),
        "subjects": len(set(subjects)),
        "figures": _plain(figures),
        "confusion": confusion.tolist(),  # A row for each true class, a column for each answer.
    }


def source_alone_auc(cases: Sequence[Case]) -> float | None:
    """The AUC of a rule that hears nothing, and answers with each source's share of the class."""
    sources = group_by(cases, lambda case: case.source)
    truths = {case.truth for case in cases}
    if len(sources) < 2 or len(truths) < 2:
        return None
    aucs = []
    for truth in truths:
        share = {name: np.mean([c.truth == truth for c in own]) for name, own in sources.items()}
        aucs.append(
            metrics.auc([c.truth == truth for c in cases], [share[c.source] for c in cases])
        )
    return round(float(np.mean(np.array(aucs))), 4)


def _arrays(cases: Sequence[Case], classes: Sequence[str]) -> tuple[Any, Any, Any]:
    """Truth and answers as class numbers, and the probabilities."""
    findings = [case.finding for case in cases if case.finding is not None]
    if classes:
        truth = [classes.index(case.truth) for case in cases]
        shares = [[(finding.probabilities or {})[name] for name in classes] for finding in findings]
        probabilities = np.reshape(shares, (-1, len(classes)))
        return np.array(truth, int), probabilities.argmax(axis=1), probabilities
    return (
        np.array([case.truth for case in cases], int),
        np.array([finding.positive for finding in findings], int),
        np.array([finding.probability for finding in findings]),
    )


def _plain(figures: metrics.Figures) -> Json:
    return {name: metrics.as_json(found) for name, found in figures.items()}


def _by_source(cases: Sequence[Case], classes: Sequence[str]) -> Json:
    sources = group_by(cases, lambda case: case.source)
    return {
        "pooled": figures_of(cases, classes),
        "sources": {name: figures_of(own, classes) for name, own in sources.items()},
    }


def _level(cases: Sequence[Case], classes: Sequence[str], prevalences: Sequence[float]) -> Json:
    level = _by_source(cases, classes)
    aucs = [auc["value"] for s in level["sources"].values() if (auc := s["figures"].get("auc"))]
    level["mean_source_auc"] = round(float(np.mean(aucs)), 4) if aucs else None
    answered = [case for case in cases if case.finding is not None]
    if not answered:
        return level
    truth, answers, probabilities = _arrays(answered, classes)
    if classes:
        curves = {name: (truth == c, probabilities[:, c]) for c, name in enumerate(classes)}
        level["calibration"] = _calibration(truth == answers, probabilities.max(axis=1))
    else:
        source = np.array([case.source for case in answered])
        curves = {s: (truth[source == s], probabilities[source == s]) for s in level["sources"]}
        if len(curves) > 1:
            curves = {"all sources": (truth, probabilities)} | curves
        level["calibration"] = _calibration(truth, probabilities)
        subjects = [case.subject for case in answered]
        level["predictive_values"] = [
            {
                "prevalence": share,
                **_plain(metrics.predictive_values(truth, answers, subjects, share)),
            }
            for share in prevalences
        ]
    level["roc"] = {
        name: metrics.roc_curve(sick, scores).round(4).tolist()
        for name, (sick, scores) in curves.items()
        if 0 < sick.sum() < len(sick)
    }
    return level


def _calibration(happened: Any, probabilities: Any) -> list[Json]:
    """Bins of equal count, with at least ten cases in each where there are enough."""
    bins = int(np.clip(len(happened) // 10, 1, _CALIBRATION_BINS))
    edges = np.quantile(probabilities, np.linspace(0, 1, bins + 1)[1:-1])
    bin_of = np.searchsorted(edges, probabilities)
    return [
        {
            "predicted": round(float(probabilities[bin_of == index].mean()), 4),
            "observed": round(float(happened[bin_of == index].mean()), 4),
            "count": int((bin_of == index).sum()),
        }
        for index in np.unique(bin_of)
    ]


def _refusals(scored: Sequence[Scored]) -> Json:
    labelled = [one for one in scored if one.recording.label is not None]

    def counts(some: Sequence[Scored]) -> Json:
        return {"refused": sum(one.refusal is not None for one in some), "of": len(some)}

    by_label = group_by(labelled, lambda one: str(one.recording.label))
    by_source = group_by(labelled, lambda one: one.recording.source)
    return {
        **counts(labelled),
        "reasons": dict(Counter(one.refusal for one in labelled if one.refusal).most_common()),
        "labels": {name: counts(some) for name, some in by_label.items()},
        "sources": {name: counts(some) for name, some in by_source.items()},
    }


def _weighted_accuracy(visits: Sequence[Sequence[Scored]], label: str) -> Json | None:
    judged = [
        (truth, visit_answer(sites), sites[0].recording.subject)
        for sites in visits
        if (truth := visit_truth(sites[0].recording, label))
    ]
    if not judged:
        return None
    truths, answers, subjects = zip(*judged, strict=True)
    pairs, names = Counter(zip(truths, answers, strict=True)), list(metrics.MURMUR_WEIGHTS)
    figures = {
        "figure": metrics.murmur_weighted_accuracy(truths, answers, subjects),
        # The weights reward referring everyone, so the figure means little without this one.
        "always_present": metrics.murmur_weighted_accuracy(
            truths, ["present"] * len(truths), subjects
        ),
    }
    return {
        "visits": len(judged),
        **_plain(figures),
        "classes": names,
        "confusion": [[pairs[truth, answer] for answer in names] for truth in names],
    }


def _littmann(
    clean: Sequence[Scored], degraded: Sequence[Scored], force: bool, classes: Sequence[str]
) -> Json:
    """Figures through the Littmann's channel.

    The loss is taken on recordings scored both ways, so that refusals can't hide it.
    """
    cases = recording_cases(degraded, force)
    both = [
        (before, after)
        for before, after in zip(recording_cases(clean, force), cases, strict=True)
        if before.finding and after.finding
    ]
    aucs = [
        figures_of([pair[side] for pair in both], classes)["figures"].get("auc") for side in (0, 1)
    ]
    return {
        **_by_source(cases, classes),
        "refused": _refusals(degraded),
        "paired": len(both),
        "auc_lost": round(aucs[0]["value"] - aucs[1]["value"], 4) if all(aucs) else None,
    }


def _prediction(one: Scored) -> Json:
    recording, finding = one.recording, one.finding(force=True)
    fields = {"probability", "threshold", "positive", "class_", "probabilities"}
    return {
        "manifest": str(recording.manifest),
        "row": recording.row,
        "file": recording.path.name,
        "source": recording.source,
        "label": recording.label,
        "round": one.round or None,
        "status": one.assessment.status,
        "refusal": one.refusal,
        "error": one.assessment.reason if one.assessment.status == "error" else None,
        "finding": finding and finding.model_dump(include=fields, by_alias=True, exclude_none=True),
    }

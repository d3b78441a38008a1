"""Counts whom a model would have referred, cleared and left unassessed."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, get_args

from hsagent.errors import UserError
from hsagent.messages.exam import ExamReport, Outcome
from hsagent.rules.outcome import deciding, sound_outcome
from hstrainer import metrics
from hstrainer.evaluation.cases import Case, group_by
from hstrainer.manifest.labels import yes_or_no
from hstrainer.scoring.exams import ScoredExam

Json = dict[str, Any]
_Decided = tuple[ScoredExam, ExamReport]

MOST_VALUES = 50  # Of a column to break the exams down by.


def by_exam(exams: Sequence[ScoredExam], columns: Sequence[str]) -> Json:
    """The outcomes of the labelled exams: in all, and by age group, source and `columns`."""
    exams = [exam for exam in exams if exam.truth is not None]
    found = {
        "count": len(exams),
        "outcomes": _breakdown([(exam, exam.report) for exam in exams], columns),
        # Exams in which the model ran, but a kiosk would not have let it decide.
        "not_allowed": sum(_is_withheld(exam) for exam in exams),
    }
    if found["not_allowed"]:
        found["if_allowed"] = _breakdown([(exam, exam.if_allowed) for exam in exams], columns)
    return found | {"each": [_row(exam) for exam in exams]}


def healthy_flagged(cases: Sequence[Case]) -> Json:
    """By source, the share of scored recordings with a negative label that came out positive."""
    healthy = [case for case in cases if case.truth == 0 and case.finding]
    found = {}
    for source, own in group_by(healthy, lambda case: case.source).items():
        flags = [bool(case.finding and case.finding.positive) for case in own]
        share = metrics.share(flags, [case.subject for case in own])
        found[source] = {"flagged": sum(flags), "of": len(own), "share": metrics.as_json(share)}
    return found


def check_columns(cells_by_row: Sequence[Any], columns: Sequence[str]) -> None:
    """Refuse, before the slow work, a column that the exams can't be broken down by."""
    for column in columns:
        values = {cells[column] for cells in cells_by_row if column in cells}
        if not values:
            raise UserError(f"there is no '{column}' column; use {', '.join(cells_by_row[0])}")
        if len(values) > MOST_VALUES:
            raise UserError(
                f"--by takes a column of up to {MOST_VALUES} values; {column} has {len(values)}"
            )


def only_referred(exams: Sequence[ScoredExam]) -> bool:
    """Whether the `referred` column says that nobody who was cleared got a diagnosis."""
    told = [c for exam in exams if exam.truth is not None for c in exam.cells("referred")]
    return bool(told) and all(yes_or_no(cell) for cell in told)


def _is_withheld(exam: ScoredExam) -> bool:
    return exam.finding is not None and not deciding(exam.report.findings, exam.report.age_group)


def _breakdown(decided: Sequence[_Decided], columns: Sequence[str]) -> Json:
    groups = {
        "age_group": group_by(decided, lambda pair: pair[1].age_group or "unknown"),
        "source": group_by(decided, lambda pair: pair[0].first.source),
    }
    for column in columns:
        values = sorted({value for exam, _ in decided for value in _values(exam, column)})
        groups[column] = {v: [p for p in decided if v in _values(p[0], column)] for v in values}
    return {
        "all": _by_truth(decided),
        "by": {
            column: {value: _by_truth(own) for value, own in parts.items()}
            for column, parts in groups.items()
        },
    }


def _values(exam: ScoredExam, column: str) -> set[str]:
    return {cell.casefold().removesuffix(".0") for cell in exam.cells(column)}


def _by_truth(decided: Sequence[_Decided]) -> Json:
    found = {}
    for name, truth in (("ill", True), ("well", False)):
        if own := [pair for pair in decided if pair[0].truth is truth]:
            outcomes = Counter(report.outcome for _, report in own)
            subjects = [exam.first.subject for exam, _ in own]
            share = metrics.share([report.outcome == "refer" for _, report in own], subjects)
            by_model = [sound_outcome(report) for _, report in own]
            found[name] = {
                "exams": len(own),
                "subjects": len(set(subjects)),
                **{outcome: outcomes[outcome] for outcome in get_args(Outcome)},
                "referred": metrics.as_json(share),
                "rhythm_alone": sum(report.referred_by == ["rhythm"] for _, report in own),
                "by_model": {outcome: by_model.count(outcome) for outcome in get_args(Outcome)}
                | {
                    "referred": metrics.as_json(
                        metrics.share([o == "refer" for o in by_model], subjects)
                    )
                },
            }
    return found


def _row(exam: ScoredExam) -> Json:
    fields = {"probability", "threshold", "timing", "loudness", "loudest_site"}
    return {
        "manifest": str(exam.first.manifest),
        "rows": [site.recording.row for site in exam.sites],
        "source": exam.first.source,
        "age_group": exam.report.age_group,
        "ill": exam.truth,
        "outcome": exam.report.outcome,
        "referred_by": exam.report.referred_by,
        "fault": exam.report.fault,
        "if_allowed": exam.if_allowed.outcome,
        "by_model": exam.by_model,
        "finding": exam.finding and exam.finding.model_dump(include=fields, exclude_none=True),
    }

"""Turns scored exams into the cases that the rule for referral judges."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from hsagent.rules.evidence import Case, Screened
from hstrainer.manifest.labels import yes_or_no
from hstrainer.scoring.exams import ScoredExam


def cases_of(exams: Iterable[ScoredExam]) -> list[Case]:
    """The labelled exams, each with the outcome of the model alone, allowed to decide."""
    return [
        Case(exam.first.subject, exam.first.source, exam.truth, exam.by_model, _referred(exam))
        for exam in exams
        if exam.truth is not None
    ]


def screened_in(exams: Iterable[ScoredExam]) -> Screened | None:
    """The numbers screened, if every exam that says whether it was referred gives them.

    Each manifest gives its own for each age group, and they are added up.
    """
    totals = {
        (exam.first.manifest, exam.first.age_group): exam.first.screened
        for exam in exams
        if _referred(exam) is not None
    }
    known = [own for own in totals.values() if own]
    if not known or len(known) < len(totals):
        return None
    return Screened(sum(own.referred for own in known), sum(own.not_referred for own in known))


def tally_of(cases: Sequence[Case]) -> list[dict[str, Any]]:
    """The cases with no names, for a model card: how many people had each set of exams."""
    people: dict[str, list[tuple[Any, ...]]] = {}
    for case in cases:
        people.setdefault(case.person, []).append(case[1:])
    counts = Counter(tuple(sorted(exams, key=str)) for exams in people.values())
    return [
        {"people": counts[exams], "exams": [list(exam) for exam in exams]}
        for exams in sorted(counts, key=str)
    ]


def _referred(exam: ScoredExam) -> bool | None:
    return next((yes_or_no(cell) for cell in exam.cells("referred")), None)

"""Measures how often a murmur's timing, loudness and loudest site are reported rightly."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

from hsagent.exam.sites import site_named
from hsagent.rules.shares import share_of
from hstrainer import metrics
from hstrainer.scoring.exams import ScoredExam

_GRADES = {"i": 1, "ii": 2, "iii": 3, "iv": 4, "v": 5, "vi": 6} | {str(n): n for n in range(1, 7)}
_LOUD_FROM_GRADE = 3
_LEAST_RIGHT = 0.8
_FEWEST_PEOPLE = 20
_FEWEST_PEOPLE_IN_SOURCE = 10


def timing_of(cell: str) -> str | None:
    """The phase that a cell names. None for both phases, which either answer would fit."""
    named = [phase for phase in ("systolic", "diastolic") if phase in cell.casefold()]
    return named[0] if len(named) == 1 else None


def loudness_of(cell: str) -> str | None:
    """Soft or loud, from a grade such as 2, III/VI or 3/6, or from the word itself."""
    word = re.split(r"[/\s.,]", cell.casefold().removeprefix("grade").strip())[0]
    if word in _GRADES:
        return "loud" if _GRADES[word] >= _LOUD_FROM_GRADE else "soft"
    return word if word in ("soft", "loud") else None


_COLUMNS: dict[str, tuple[str, Callable[[str], str | None]]] = {
    "timing": ("timing", timing_of),
    "loudness": ("grade", loudness_of),
    "loudest_site": ("loudest_site", site_named),
}


def trait_figures(exams: Sequence[ScoredExam]) -> dict[str, Any]:
    """Each trait's figures, over the referred exams in which both model and manifest give it."""
    found = {}
    for trait, (column, read) in _COLUMNS.items():
        answers = []
        for exam in exams:
            truths = {truth for cell in exam.cells(column) if (truth := read(cell))}
            if truths == {"soft", "loud"}:  # A murmur is graded where it is loudest.
                truths = {"loud"}
            answer = getattr(exam.finding, trait) if exam.finding else None
            if answer and len(truths) == 1 and exam.by_model == "refer":
                answers.append((truths.pop(), answer, exam.first.subject))
        if answers:
            found[trait] = _figures(answers)
    return found


def reliable_values(trait: str, by_source: dict[str, dict[str, Any]]) -> set[str]:
    """The values of a trait that may be reported, from `trait_figures` by source and for `all`.

    Where the model gives a value it must be right often enough, in all and in each source that is
    large enough to say, and clearly more often than if it gave that value to everyone.
    """
    answers = {s: found[trait]["by_answer"] for s, found in by_source.items() if trait in found}
    return {
        value
        for value, found in answers.get("all", {}).items()
        if found["people"] >= _FEWEST_PEOPLE
        and found["share"][1] > found["if_always_given"]
        and all(
            own[value]["share"][0] >= _LEAST_RIGHT
            for own in answers.values()
            if value in own and own[value]["people"] >= _FEWEST_PEOPLE_IN_SOURCE
        )
    }


def _by_answer(answers: Sequence[tuple[str, str, str]]) -> dict[str, Any]:
    """How often each answer was the truth. A person counts once, however many their exams."""
    exams = Counter(person for _, _, person in answers)
    found = {}
    for value in sorted({answer for _, answer, _ in answers}):
        own = [row for row in answers if row[1] == value]
        given, always = (
            share_of((person, 1 / exams[person], truth == value) for truth, _, person in rows)
            for rows in (own, answers)
        )
        if given and always:
            found[value] = {
                "right": sum(truth == value for truth, _, _ in own),
                "of": len(own),
                "people": len({person for _, _, person in own}),
                "share": given.rounded(),
                "if_always_given": round(always.value, 4),
            }
    return found


def _figures(answers: Sequence[tuple[str, str, str]]) -> dict[str, Any]:
    right = [truth == answer for truth, answer, _ in answers]
    truths = Counter(truth for truth, _, _ in answers)
    return {
        "right": sum(right),
        "of": len(answers),
        "share": metrics.as_json(metrics.share(right, [subject for _, _, subject in answers])),
        # Nearly every murmur is systolic, so the share means little without this one.
        "always_commonest": round(max(truths.values()) / len(answers), 4),
        "by_answer": _by_answer(answers),
        "by_truth": {
            name: {"right": sum(t == a == name for t, a, _ in answers), "of": count}
            for name, count in sorted(truths.items())
        },
    }

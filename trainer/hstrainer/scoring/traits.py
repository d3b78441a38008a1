"""How often a murmur's timing, loudness and loudest site are told rightly."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

from hsagent.exam.sites import site_named
from hstrainer import metrics
from hstrainer.scoring.exams import ScoredExam

_GRADES = {"i": 1, "ii": 2, "iii": 3, "iv": 4, "v": 5, "vi": 6} | {str(n): n for n in range(1, 7)}
_LOUD_FROM_GRADE = 3


def timing_of(cell: str) -> str | None:
    """None for a murmur in both phases, which either answer would fit."""
    named = [phase for phase in ("systolic", "diastolic") if phase in cell.casefold()]
    return named[0] if len(named) == 1 else None


def loudness_of(cell: str) -> str | None:
    """From a grade such as 2, III/VI or 3/6, or from the word itself."""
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
    """For each trait, over the positive exams in which both the model and the manifest tell it."""
    found = {}
    for trait, (column, read) in _COLUMNS.items():
        told = []
        for exam in exams:
            truths = {truth for cell in exam.cells(column) if (truth := read(cell))}
            if truths == {"soft", "loud"}:  # A murmur is graded where it is loudest.
                truths = {"loud"}
            answer = getattr(exam.finding, trait) if exam.finding else None
            if answer and len(truths) == 1 and exam.if_allowed.outcome == "refer":
                told.append((truths.pop(), answer, exam.first.subject))
        if told:
            found[trait] = _figures(told)
    return found


def _figures(told: Sequence[tuple[str, str, str]]) -> dict[str, Any]:
    right = [truth == answer for truth, answer, _ in told]
    truths = Counter(truth for truth, _, _ in told)
    return {
        "right": sum(right),
        "of": len(told),
        "share": metrics.as_json(metrics.share(right, [subject for _, _, subject in told])),
        # Nearly every murmur is systolic, so the share means little without this one.
        "always_commonest": round(max(truths.values()) / len(told), 4),
        "by_truth": {
            name: {"right": sum(t == a == name for t, a, _ in told), "of": count}
            for name, count in sorted(truths.items())
        },
    }

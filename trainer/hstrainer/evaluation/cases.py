"""What is counted at each level: a recording, or a subject's or visit's sites taken together."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from hsagent.errors import UserError
from hsagent.messages.assessment import Finding
from hsagent.rules.outcome import highest, sound_outcome
from hsagent.rules.protocols import USABLE_SHARE as USABLE_SHARE
from hstrainer.manifest.exams import group_into_exams
from hstrainer.manifest.labels import is_blank, yes_or_no
from hstrainer.manifest.recording import Recording
from hstrainer.scoring.exams import decide
from hstrainer.scoring.recordings import Scored

_MURMUR_CLASSES = {"refer": "present", "nothing_found": "absent", "could_not_assess": "unknown"}

T = TypeVar("T")


@dataclass(frozen=True)
class Case:
    """A truth and the finding that is measured against it."""

    truth: int | str
    finding: Finding | None  # None if nothing could be scored.
    subject: str
    source: str


def group_by(items: Iterable[T], key: Callable[[T], str]) -> dict[str, list[T]]:
    groups: dict[str, list[T]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return dict(sorted(groups.items()))


def recording_cases(scored: Sequence[Scored], force: bool) -> list[Case]:
    """One case for each labelled recording. With `force`, refused ones have findings too."""
    return [
        Case(one.recording.label, one.finding(force), one.recording.subject, one.recording.source)
        for one in scored
        if one.recording.label is not None
    ]


def pooled_cases(groups: Iterable[Sequence[Scored]], force: bool) -> list[Case]:
    """One case for each group of recordings, such as a subject's or a visit's.

    A group is ill if any of its recordings is. One with several class names is left out.
    Unlabelled sites are pooled too: leaving out a patient's quiet sites would flatter the model.
    """
    cases = []
    for sites in groups:
        labels = {site.recording.label for site in sites if site.recording.label is not None}
        if labels == {0, 1}:
            labels = {1}
        if len(labels) == 1:
            first = sites[0].recording
            cases.append(Case(labels.pop(), _pooled(sites, force), first.subject, first.source))
    return cases


def visits_of(scored: Sequence[Scored]) -> list[list[Scored]]:
    """The recordings of each visit. Rows with no `visit` are left out."""
    dated = (one for one in scored if one.recording.columns.get("visit"))
    return group_into_exams(dated, lambda one: one.recording)


def visit_truth(recording: Recording, label: str) -> str | None:
    """The `visit_<label>` cell as present, absent or unknown; None where there is none."""
    cell = recording.columns.get(f"visit_{label}", "")
    if cell.casefold() == "unknown":
        return "unknown"
    if is_blank(cell):
        return None
    if (answer := yes_or_no(cell)) is None:
        raise UserError(
            f"{recording.where}: visit_{label} is '{cell}'. Write present, absent or unknown"
        )
    return "present" if answer else "absent"


def visit_answer(sites: Sequence[Scored]) -> str:
    """An exam's three outcomes (refer, nothing found, could not assess) as murmur classes."""
    return _MURMUR_CLASSES[sound_outcome(decide(sites, allowed=True))]


def _pooled(sites: Sequence[Scored], force: bool) -> Finding | None:
    found = ({"": finding} for site in sites if (finding := site.finding(force)) is not None)
    return highest(found).get("")

"""Groups a manifest's rows into exams."""

from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from hsagent.messages.assessment import AgeGroup
from hstrainer.manifest.recording import Recording

T = TypeVar("T")


def exam_of(recording: Recording) -> tuple[str, str]:
    """The subject and the visit, which is empty if there are none. Visit numbers may repeat."""
    return recording.subject, recording.columns.get("visit", "")


def visit_of(recording: Recording) -> tuple[str, str] | None:
    """The exam that a recording was one site of, if its manifest has sites or visits."""
    is_site = recording.columns.get("visit") or recording.columns.get("site")
    return exam_of(recording) if is_site else None


def group_into_exams(items: Iterable[T], recording_of: Callable[[T], Recording]) -> list[list[T]]:
    """Each exam's items, in the order in which they first appear."""
    exams: dict[tuple[str, str], list[T]] = {}
    for item in items:
        exams.setdefault(exam_of(recording_of(item)), []).append(item)
    return list(exams.values())


def age_group_in(sites: Sequence[Recording]) -> AgeGroup | None:
    """An exam's age group, which any one of its rows may give."""
    return next(filter(None, (site.age_group for site in sites)), None)

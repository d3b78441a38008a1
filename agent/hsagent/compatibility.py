"""Functions that release 0.1.0 offered and that nothing here uses any more.

Programs reach them under their old names, through `hsbridge.renamed`. No live code imports this.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

from hsagent.analysis.features.scaling import standardised
from hsagent.analysis.records import Cycle, Signal
from hsagent.messages.assessment import Finding
from hsagent.models.runner import Model
from hsagent.rules import outcome
from hsagent.rules.evidence import Case, judge
from hsbridge.files.containers import parts_of
from hsbridge.files.part import PartContent
from hsbridge.stream import SourceError

_CHILD_GROUPS = {"neonate", "infant", "child", "adolescent"}


def share_between_threads() -> None:
    """Does nothing: the allocator's defaults serve a kiosk as well as the old tuning did."""


def combine_sites(
    models: Sequence[Model], site_findings: Sequence[Mapping[str, Finding]]
) -> dict[str, Finding]:
    """One finding a label for a whole exam: its highest site's, whatever the models."""
    return outcome.highest(site_findings)


def population_of(recordings: Sequence[Any]) -> str | None:
    """Says children where four manifest rows in five are theirs."""
    groups = [r.columns.get("age_group", "").casefold() for r in recordings]
    children = sum(group in _CHILD_GROUPS for group in groups)
    return "children" if children >= 0.8 * len(groups) else None


def standardised_parts(cycle: Cycle) -> list[Signal]:
    """Each state of the cycle, standardised."""
    return [standardised(cycle.part(state)) for state in range(4)]


@contextmanager
def open_whole(path: Path) -> Iterator[tuple[PartContent, str | None]]:
    """Open a complete file of one part, mending an unfinished WAV header on the way."""
    part, *others = parts_of(path)
    if others:
        raise SourceError(f"{path} holds several streams: read it with read_blocks")
    with part.open() as content:
        yield content, part.kind


def has_unfinished_header(path: Path) -> bool:
    """Whether a recorder never went back to write the file's length."""
    return parts_of(path)[-1].is_unfinished


def use_of(
    by_source: dict[str, dict[str, Any]], pooled: dict[str, Any] | None = None
) -> tuple[Literal["referral", "research"], str]:
    """The use that `figures_of` each source supports, and why, for a caller with no exams.

    It takes every person to have been assessed once. `pooled` is worked out from the sources.
    """
    cases = []
    for source, found in by_source.items():
        for ill, name in ((False, "specificity"), (True, "sensitivity")):
            people = found["subjects_by_class"][ill]
            right = round(people * found[name][0]) if people else 0
            cases += [
                Case(
                    f"{source} {n}", source, ill, "refer" if ill == (n < right) else "nothing_found"
                )
                for n in range(people)
            ]
    verdict = judge(cases)
    return verdict.use, verdict.reason

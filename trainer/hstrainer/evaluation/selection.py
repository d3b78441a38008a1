"""Chooses the rows to evaluate, and finds those that a model has already met."""

from collections.abc import Collection, Sequence

from hsagent.errors import UserError
from hstrainer.evaluation.cases import visit_truth
from hstrainer.manifest.recording import Recording
from hstrainer.scoring.overlap import seen_subjects as seen_subjects


def worth_scoring(recordings: Sequence[Recording], label: str) -> list[Recording]:
    """Labelled rows, and the unlabelled ones that a subject's or visit's result depends on."""
    labelled = {r.subject for r in recordings if r.label is not None}
    return [r for r in recordings if visit_truth(r, label) or r.subject in labelled]


def from_sources(recordings: Sequence[Recording], sources: Collection[str]) -> list[Recording]:
    """The rows of the named sources, or all rows if none is named."""
    known = {r.source.casefold(): r.source for r in recordings}
    for source in sources:
        if source.casefold() not in known:
            raise UserError(f"no labelled row is from {source}; use {', '.join(known.values())}")
    wanted = {source.casefold() for source in sources} or known.keys()
    return [r for r in recordings if r.source.casefold() in wanted]


def from_split(recordings: Sequence[Recording], split: str, seen: set[str]) -> list[Recording]:
    """The rows of one of a manifest's three splits, or of `all`, or of the `unseen` subjects."""
    if split == "unseen":
        chosen = [r for r in recordings if r.subject not in seen]
    else:
        chosen = [r for r in recordings if split in (r.split, "all")]
    if not any(r.label is not None for r in chosen):
        raise UserError(f"the {split} split holds no labelled recording: choose another --split")
    return chosen


def default_split(recordings: Sequence[Recording], seen: set[str]) -> str:
    """The split to evaluate: `test`, unless no split was given or trained on, and then `unseen`."""
    if all(r.columns.get("split") for r in recordings):
        return "test"
    fitted = {r.subject for r in recordings if r.label is not None and r.split != "test"}
    return "test" if seen and seen == fitted else "unseen"

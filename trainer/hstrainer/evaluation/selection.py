"""Chooses the rows to evaluate, and finds those that a model has already met."""

from collections.abc import Collection, Sequence

from hsagent.errors import UserError
from hsagent.models.runner import Model
from hstrainer.evaluation.cases import visit_truth
from hstrainer.manifest.recording import Recording


def seen_subjects(models: Sequence[Model], recordings: Sequence[Recording]) -> set[str]:
    """Subjects with any recording that one of `models` was fitted or calibrated on."""
    keys = {key for model in models for key in model.card.trained_on}
    return {r.subject for r in recordings if r.key in keys}


def worth_scoring(recordings: Sequence[Recording], label: str) -> list[Recording]:
    """Labelled rows, and the unlabelled ones that a subject's or visit's result depends on."""
    labelled = {r.subject for r in recordings if r.label is not None}
    return [r for r in recordings if visit_truth(r, label) or r.subject in labelled]


def from_sources(recordings: Sequence[Recording], sources: Collection[str]) -> list[Recording]:
    """All rows if `sources` is empty."""
    known = {r.source.casefold(): r.source for r in recordings}
    for source in sources:
        if source.casefold() not in known:
            raise UserError(f"no labelled row is from {source}; use {', '.join(known.values())}")
    wanted = {source.casefold() for source in sources} or known.keys()
    return [r for r in recordings if r.source.casefold() in wanted]


def from_split(recordings: Sequence[Recording], split: str, seen: set[str]) -> list[Recording]:
    """`split` is one of a manifest's three, `all`, or `unseen`."""
    if split == "unseen":
        chosen = [r for r in recordings if r.subject not in seen]
    else:
        chosen = [r for r in recordings if split in (r.split, "all")]
    if not any(r.label is not None for r in chosen):
        raise UserError(f"the {split} split holds no labelled recording: choose another --split")
    return chosen


def default_split(recordings: Sequence[Recording], seen: set[str]) -> str:
    """A manifest with no split column has a test split only for a model trained on the rest."""
    if all(r.columns.get("split") for r in recordings):
        return "test"
    fitted = {r.subject for r in recordings if r.label is not None and r.split != "test"}
    return "test" if seen and seen == fitted else "unseen"

"""Reads manifests: tables that list recordings, whom they came from, and their labels."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path

from hsagent.errors import UserError
from hstrainer.manifest.cells import (
    parse_age,
    parse_quality,
    parse_screened,
    parse_split,
    parse_subject,
)
from hstrainer.manifest.headings import KEY_HEADINGS, exact_headings, recognised
from hstrainer.manifest.labels import is_blank, parse_labels, yes_or_no
from hstrainer.manifest.paths import locate
from hstrainer.manifest.recording import Recording
from hstrainer.manifest.splits import split_by_subject
from hstrainer.manifest.tables import column_name, open_table

__all__ = ["Recording", "check_trainable", "classes_of", "read_manifests", "targets_of"]

log = logging.getLogger(__name__)

_WORDED_COLUMNS = (
    "subject",
    "source",
    "site",
    "visit",
    "split",
    "quality",
    "age_group",
    "segments",
)


def read_manifests(
    paths: Iterable[Path | str],
    label: str | None = None,
    *,
    classes: Sequence[str] | None = None,
    keep_unlabelled: bool = False,
) -> list[Recording]:
    """Every row that has a value for `label`, or all rows if `label` is None.

    `classes` are those of a trained model (empty for a binary one) that the labels must fit.
    With `keep_unlabelled` the other rows come too, and the labelled ones are split as without it.
    """
    column = column_name(label) if label is not None else None
    # Each step takes a row at a time, so that a fault is reported before the rest is read.
    rows: Iterator[Recording]
    rows = (found for path in paths for found in _read_one(Path(path), column, keep_unlabelled))
    if column is not None:
        rows = _with_possible_labels(rows, column, classes)
    recordings = list(_in_one_split(_with_one_spelling(_without_repeats(rows))))
    if column is not None:
        labelled = [r for r in recordings if not is_blank(r.columns[column])]
        cells = [(r.where, r.columns[column]) for r in labelled]
        labels = dict(zip(labelled, parse_labels(column, cells, classes), strict=True))
        recordings = [replace(r, label=labels.get(r)) for r in recordings]
    return _with_splits(recordings)


def classes_of(recordings: Iterable[Recording]) -> tuple[str, ...]:
    """The sorted class names, or nothing for a binary label."""
    return tuple(sorted({r.label for r in recordings if isinstance(r.label, str)}))


def targets_of(recordings: Iterable[Recording], classes: Sequence[str] = ()) -> list[int]:
    """Each label as 0 or 1, or as its place in `classes`."""
    return [r.label if isinstance(r.label, int) else classes.index(r.label) for r in recordings]


def check_trainable(recordings: Sequence[Recording]) -> None:
    """Refuse a set that can't both fit a model and choose its threshold."""
    first = {r.label: r for r in reversed(recordings) if r.label is not None}
    if not first:
        raise UserError("no labelled recording is left to train on")
    if len(first) < 2:
        (only,) = first.values()
        raise UserError(
            f"{only.where} and every other labelled row have the label "
            f"{only.label}: training needs at least two classes"
        )
    for split in ("train", "val"):
        present = {r.label for r in recordings if r.split == split}
        for label, example in first.items():
            if label not in present:
                raise UserError(
                    f"{example.where}: no recording with this row's label ({label}) is in the "
                    f"{split} split. Each class needs subjects in train and val; add more of them"
                )


def _read_one(manifest: Path, label: str | None, keep_unlabelled: bool) -> Iterator[Recording]:
    exact = (*exact_headings(_WORDED_COLUMNS), label or "path")
    with open_table(manifest, KEY_HEADINGS, exact) as (columns, rows):
        headings = recognised(manifest, columns, label)
        if not headings.keys() & {"path", "ecg"}:
            raise UserError(f"{manifest} has no header row with a 'path' column")
        if label is not None and label not in columns:
            raise UserError(f"{manifest} has no '{label}' column; it has {', '.join(columns)}")
        if "subject" not in headings:
            log.warning(
                "%s has no subject column, so each recording counts as a different person. "
                "If anyone was recorded twice, the figures will be too good.",
                manifest,
            )
        has_labelled, has_splits, first_unsplit, unread_ages = False, False, None, set()
        for row, cells in rows:
            where = f"{manifest}, row {row}"
            cells |= {name: cells[heading] for name, heading in headings.items()}
            is_labelled = label is None or not is_blank(cells[label])
            has_labelled |= is_labelled
            has_splits |= bool(cells.get("split"))
            if is_labelled or keep_unlabelled:
                recording = _recording(manifest, row, cells)
                first_unsplit = first_unsplit or (None if recording.split else where)
                if not recording.age_group and not is_blank(cell := cells.get("age_group", "")):
                    unread_ages.add(cell)
                yield recording
            if has_splits and first_unsplit:
                parse_split(first_unsplit, "")
    if not has_labelled:
        raise UserError(f"{manifest} lists no recording" + (f" with a {label}" if label else ""))
    if unread_ages:
        log.warning(
            "%s: age_group %s is neither child nor adult, so those ages count as unknown.",
            manifest,
            ", ".join(map(repr, sorted(unread_ages)[:5])),
        )


def _recording(manifest: Path, row: int, cells: dict[str, str]) -> Recording:
    where = f"{manifest}, row {row}"
    # A row with an ECG needs no sound.
    has_ecg = not is_blank(cells.get("ecg", ""))
    file_column = "ecg" if "path" not in cells or (has_ecg and not cells["path"]) else "path"
    for needed in (file_column, "subject", "source"):
        if cells.get(needed) == "":
            raise UserError(f"{where}: the {needed} cell is empty")
    path = locate(manifest, where, cells[file_column])
    extra = {
        name: locate(manifest, where, cells[name])
        for name in ("segments", "ecg")
        if not is_blank(cells.get(name, ""))
    }
    age_years, age_group = parse_age(where, cells)
    return Recording(
        path=path,
        subject=parse_subject(where, cells.get("subject"), cells[file_column]),
        source=cells.get("source", "unnamed"),
        split=parse_split(where, cells["split"]) if cells.get("split") else "",
        quality=parse_quality(where, cells.get("quality", "")),
        segments=extra.get("segments"),
        ecg=extra.get("ecg"),
        row=row,
        manifest=manifest,
        columns=cells,
        subject_assumed="subject" not in cells,
        age_years=age_years,
        age_group=age_group,
        screened=parse_screened(
            where, cells.get("screened_referred", ""), cells.get("screened_not_referred", "")
        ),
    )


def _with_possible_labels(
    recordings: Iterable[Recording], column: str, classes: Sequence[str] | None
) -> Iterator[Recording]:
    """Refuses a label as soon as no later row could make sense of it."""
    first_seen: dict[str, str] = {}
    answers = set()
    for recording in recordings:
        cell = recording.columns[column]
        if cell not in first_seen and not is_blank(cell):
            first_seen[cell] = recording.where
            answers.add(yes_or_no(cell))
            if classes or answers == {True, False, None}:
                parse_labels(column, [(place, text) for text, place in first_seen.items()], classes)
        yield recording


def _without_repeats(recordings: Iterable[Recording]) -> Iterator[Recording]:
    seen: dict[Path, Recording] = {}
    for recording in recordings:
        earlier = seen.setdefault(recording.path.resolve(), recording)
        if earlier is not recording:
            raise UserError(
                f"{recording.where}: {recording.path.name} is already listed at {earlier.where}"
            )
        yield recording


def _with_one_spelling(recordings: Iterable[Recording]) -> Iterator[Recording]:
    """Gives p07 and P07 one spelling, or else one person could be in two splits."""
    subjects: dict[str, str] = {}
    sources: dict[str, str] = {}
    for r in recordings:
        yield replace(
            r,
            subject=subjects.setdefault(r.subject.casefold(), r.subject),
            source=sources.setdefault(r.source.casefold(), r.source),
        )


def _in_one_split(recordings: Iterable[Recording]) -> Iterator[Recording]:
    placed: dict[str, Recording] = {}
    for recording in recordings:
        earlier = placed.setdefault(recording.subject, recording) if recording.split else recording
        if earlier.split != recording.split:
            raise UserError(
                f"{recording.where}: subject {recording.subject} is in {recording.split} here but "
                f"in {earlier.split} at {earlier.where}. Keep each person in one split"
            )
        yield recording


def _with_splits(recordings: Sequence[Recording]) -> list[Recording]:
    placed = {r.subject: r for r in recordings if r.split}
    # One manifest at a time, so that its split is the same alone as beside unrelated ones.
    for unlabelled, manifest in product(
        (False, True), dict.fromkeys(r.manifest for r in recordings)
    ):
        batch = (
            r for r in recordings if r.manifest == manifest and (r.label is None) == unlabelled
        )
        unplaced = [r for r in batch if r.subject not in placed]
        placed |= {r.subject: r for r in split_by_subject(unplaced)}
    return [replace(r, split=placed[r.subject].split) for r in recordings]

"""Reads manifests: tables that list recordings, whom they came from, and their labels."""

import logging
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path

from hsagent.errors import UserError
from hstrainer.data.labels import is_blank, parse_labels, yes_or_no
from hstrainer.data.paths import locate
from hstrainer.data.recording import SPLITS, Recording
from hstrainer.data.splits import split_by_subject
from hstrainer.data.tables import column_name, read_table

__all__ = ["Recording", "check_trainable", "classes_of", "read_manifests", "targets_of"]

log = logging.getLogger(__name__)

_HEADINGS = {
    "path": ("path", "file", "filename", "file_name", "filepath", "file_path"),
    "subject": ("subject", "subject_id", "patient", "patient_id"),
}
_SPLIT_WORDS = {name: name for name in SPLITS} | {
    "training": "train",
    "valid": "val",
    "validation": "val",
    "dev": "val",
    "testing": "test",
}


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
    recordings = [
        found for path in paths for found in _read_one(Path(path), column, keep_unlabelled)
    ]
    if column is not None:
        labelled = [r for r in recordings if not is_blank(r.columns[column])]
        cells = [(r.where, r.columns[column]) for r in labelled]
        labels = dict(zip(labelled, parse_labels(column, cells, classes), strict=True))
        recordings = [replace(r, label=labels.get(r)) for r in recordings]
    _refuse_repeats(recordings)
    return _with_splits(_with_one_spelling(recordings))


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


def _read_one(manifest: Path, label: str | None, keep_unlabelled: bool) -> list[Recording]:
    table = read_table(manifest, _HEADINGS["path"])
    path_column, subject_column = (_heading(manifest, table.columns, name) for name in _HEADINGS)
    if label is not None and label not in table.columns:
        raise UserError(f"{manifest} has no '{label}' column; it has {', '.join(table.columns)}")
    if subject_column not in table.columns:
        log.warning(
            "%s has no subject column, so each recording counts as a different person. "
            "If anyone was recorded twice, the figures will be too good.",
            manifest,
        )
    if all(label is not None and is_blank(cells[label]) for _, cells in table.rows):
        raise UserError(f"{manifest} lists no recording" + (f" with a {label}" if label else ""))
    has_splits = any(cells.get("split") for _, cells in table.rows)
    recordings = []
    for row, cells in table.rows:
        if label is not None and is_blank(cells[label]) and not keep_unlabelled:
            continue
        where = f"{manifest}, row {row}"
        for needed in (path_column, subject_column, "source"):
            if cells.get(needed) == "":
                raise UserError(f"{where}: the {needed} cell is empty")
        path = locate(manifest, where, cells[path_column])
        extra = {
            name: locate(manifest, where, cells[name])
            for name in ("segments", "ecg")
            if not is_blank(cells.get(name, ""))
        }
        recordings.append(
            Recording(
                path=path,
                subject=_subject(where, cells.get(subject_column), cells[path_column]),
                source=cells.get("source", "unnamed"),
                split=_split(where, cells["split"]) if has_splits else "",
                quality=_quality(where, cells.get("quality", "")),
                segments=extra.get("segments"),
                ecg=extra.get("ecg"),
                row=row,
                manifest=manifest,
                columns=cells,
                subject_assumed=subject_column not in cells,
            )
        )
    return recordings


def _heading(manifest: Path, columns: Sequence[str], name: str) -> str:
    found = [heading for heading in _HEADINGS[name] if heading in columns]
    if len(found) > 1 and name not in found:
        raise UserError(f"{manifest}: {' or '.join(found)} could be the {name}; name one '{name}'")
    return found[0] if found else name


def _subject(where: str, cell: str | None, path_cell: str) -> str:
    """A number is the same subject however a spreadsheet dressed it: 0012, 12.0, 1,200."""
    if cell is None:
        return path_cell.replace("\\", "/")
    text = unicodedata.normalize("NFKC", cell)
    if is_blank(text) or re.fullmatch(r"#[A-Z/0]+[!?]|#+", text):
        raise UserError(f"{where}: subject is '{cell}'. Give each person a code of their own")
    if re.fullmatch(r"\d([.,]\d+)?E\+\d+", text):
        raise UserError(
            f"{where}: a spreadsheet has rounded the subject to {cell}, which can merge people. "
            "Format the column as text and save it again"
        )
    if re.fullmatch(r"\d{1,3}([,. ]\d{3})+", text):
        text = re.sub(r"\D", "", text)
    number = re.fullmatch(r"0*(\d+?)([.,]0+)?", text)
    return number[1] if number else text


def _split(where: str, cell: str) -> str:
    if cell.casefold() not in _SPLIT_WORDS:
        raise UserError(
            f"{where}: split is '{cell}'. Write train, val or test in every row, or in none"
        )
    return _SPLIT_WORDS[cell.casefold()]


def _quality(where: str, cell: str) -> bool | None:
    good = {"good": True, "poor": False, "bad": False}.get(cell.casefold(), yes_or_no(cell))
    if good is None and not is_blank(cell):
        raise UserError(f"{where}: quality is '{cell}'. Write 1 (usable), 0 (too noisy) or nothing")
    return good


def _refuse_repeats(recordings: Sequence[Recording]) -> None:
    seen: dict[Path, Recording] = {}
    for recording in recordings:
        earlier = seen.setdefault(recording.path.resolve(), recording)
        if earlier is not recording:
            raise UserError(
                f"{recording.where}: {recording.path.name} is already listed at {earlier.where}"
            )


def _with_one_spelling(recordings: Sequence[Recording]) -> list[Recording]:
    """Taking p07 and P07 for two people would let one person into two splits."""
    subjects: dict[str, str] = {}
    sources: dict[str, str] = {}
    return [
        replace(
            r,
            subject=subjects.setdefault(r.subject.casefold(), r.subject),
            source=sources.setdefault(r.source.casefold(), r.source),
        )
        for r in recordings
    ]


def _with_splits(recordings: Sequence[Recording]) -> list[Recording]:
    placed: dict[str, Recording] = {}
    for recording in recordings:
        earlier = placed.setdefault(recording.subject, recording) if recording.split else recording
        if earlier.split != recording.split:
            raise UserError(
                f"{recording.where}: subject {recording.subject} is in {recording.split} here but "
                f"in {earlier.split} at {earlier.where}. Keep each person in one split"
            )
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

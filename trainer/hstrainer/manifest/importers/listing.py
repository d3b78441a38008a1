"""What an importer found, and how it is written as a manifest."""

import csv
import io
import os
from dataclasses import dataclass, field
from pathlib import Path

from hsagent.errors import UserError
from hsagent.files.durable import write_atomically
from hsagent.files.spreadsheet import safe_cell
from hstrainer.manifest.recording import Recording
from hstrainer.manifest.segment_labels import Segment, write_segments
from hstrainer.manifest.splits import split_by_subject

Row = dict[str, Path | str | int | list[Segment] | None]  # Segments are written to a file.


@dataclass
class Listing:
    rows: list[Row] = field(default_factory=list)
    notes: dict[str, list[str]] = field(default_factory=dict)  # A quirk, and the records with it.

    def note(self, quirk: str, record: str) -> None:
        self.notes.setdefault(quirk, []).append(record)

    def add_splits(self, label: str) -> None:
        """Fix the split in the manifest, so that every label trained from it shares one."""
        recordings = [
            Recording(Path(), str(row["subject"]), str(row["source"]), "", str(row[label]))
            for row in self.rows
        ]
        for row, recording in zip(self.rows, split_by_subject(recordings), strict=True):
            row["split"] = recording.split


def write_manifest(listing: Listing, out: Path) -> None:
    """Paths are relative to `out`. A different file that is already there is left alone."""
    folder = out.resolve().parent
    segment_files: dict[Path, list[Segment]] = {}

    def cell(row: Row, column: str) -> object:
        value = row[column]
        if isinstance(value, list):
            segments = value
            value = folder / f"{out.stem}-segments" / f"{Path(str(row['path'])).stem}.tsv"
            segment_files[value] = segments
        if not isinstance(value, Path):
            return safe_cell(value)
        text = _relative(value, folder)
        return text if safe_cell(text) == text == text.lstrip() else f"./{text}"

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(listing.rows[0])
    writer.writerows([cell(row, column) for column in row] for row in listing.rows)
    content = text.getvalue()
    try:
        # Excel takes a file with no byte-order mark for its own code page.
        data = content.encode("ascii" if content.isascii() else "utf-8-sig")
    except UnicodeEncodeError as error:
        name = content[: error.end].rpartition("\n")[2]
        raise UserError(
            f"the file name that starts {name!a} is not valid text: rename it"
        ) from None
    if out.exists() and out.read_bytes() != data:
        raise UserError(f"{out} exists and may hold your edits: remove it, or choose another --out")
    folder.mkdir(parents=True, exist_ok=True)
    for path, segments in segment_files.items():
        path.parent.mkdir(exist_ok=True)
        write_segments(path, segments)
    write_atomically(out, data)


def _relative(path: Path, folder: Path) -> str:
    path = path.parent.resolve() / path.name
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # On another Windows drive.
        return str(path)


def files_under(folder: Path, pattern: str) -> list[Path]:
    """Matches at any depth, without the hidden files and resource forks that archives leave."""
    found = []
    visited = set()
    for parent, folders, names in os.walk(folder, followlinks=True):
        here = Path(parent)
        if here.resolve() in visited:  # A link that leads back up.
            folders.clear()
            continue
        visited.add(here.resolve())
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__MACOSX")))
        found += [here / name for name in names if name[0] != "." and Path(name).match(pattern)]
    return sorted(found)

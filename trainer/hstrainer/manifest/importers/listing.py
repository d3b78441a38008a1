"""What an importer found, and how it is written as a manifest."""

import csv
import io
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from hsagent.errors import UserError
from hsagent.files.durable import write_atomically
from hsagent.files.spreadsheet import safe_cell
from hstrainer.manifest.recording import Recording
from hstrainer.manifest.segment_labels import Segment, write_segments
from hstrainer.manifest.splits import split_by_subject
from hstrainer.manifest.tables import read_table


@dataclass(frozen=True)
class Converted:
    """A file that is made from the download, beside the manifest, once its row is written."""

    name: str
    write: Callable[[Path], None]


# Segments are written to a file too.
Row = dict[str, Path | str | int | list[Segment] | Converted | None]


@dataclass
class Listing:
    """A manifest's rows before they are written, and what the importer noticed."""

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
    """Write the rows as CSV, with relative paths. It never overwrites a file that differs."""
    folder = out.resolve().parent
    made: dict[Path, Callable[[Path], None]] = {}

    def cell(row: Row, column: str) -> object:
        value = row[column]
        if isinstance(value, list):
            name = f"{Path(str(row['path'])).stem}.tsv"
            value = Converted(name, partial(write_segments, segments=value))
        if isinstance(value, Converted):
            file = folder / f"{out.stem}-{column}" / value.name
            made[file], value = value.write, file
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
    for path, write in made.items():
        path.parent.mkdir(exist_ok=True)
        write(path)
    write_atomically(out, data)


def _relative(path: Path, folder: Path) -> str:
    path = path.parent.resolve() / path.name
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # On another Windows drive.
        return str(path)


def only_file(folder: Path, name: str) -> Path:
    """The one file of this name in a download, at any depth."""
    found = files_under(folder, name)
    if not found:
        raise UserError(f"{folder} holds no {name}: unpack the whole download there")
    if len(found) > 1:
        raise UserError(f"{folder} holds {name} {len(found)} times: name one release's folder")
    return found[0]


def table_rows(
    folder: Path, name: str, columns: Sequence[str], unnamed: str = ""
) -> list[tuple[str, dict[str, str]]]:
    """The rows of a download's one table of this name, each with its place for messages."""
    path = only_file(folder, name)
    table = read_table(path, columns, unnamed)
    for column in filter(None, [*columns, unnamed]):
        if column not in table.columns:
            raise UserError(f"{path} lacks its '{column}' column: download it again")
    return [(f"{path}, row {row}", cells) for row, cells in table.rows]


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

"""A second copy of the outbox: an append-only text file, from which the database is rebuilt.

Each line is `CRC32 kind JSON` and stands alone, so damage costs only the lines that it touches.
"""

import contextlib
import os
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import cast

from hsagent.errors import UserError
from hsagent.files.durable import sync_folder
from hsagent.outbox.changes import Change, ChangeKind

JOURNAL_NAME = "journal-1.log"
_MARK_BYTES = 256


class Journal:
    def __init__(self, folder: Path) -> None:
        self.path = folder / JOURNAL_NAME
        for other in folder.glob("journal-*.log"):
            if other != self.path and other.stem.removeprefix("journal-").isdecimal():
                raise UserError(f"{other} was written by a newer release: upgrade hsagent")

    def append(self, changes: Iterable[Change]) -> None:
        """Write all of the changes through to the disk, or raise OSError having written none."""
        data = b"".join(_line(change) for change in changes)
        with self.path.open("a+b", buffering=0) as file:
            size = file.seek(0, os.SEEK_END)
            if size and os.pread(file.fileno(), 1, size - 1) != b"\n":
                data = b"\n" + data  # A power cut tore the last line.
            try:
                while data:
                    data = data[file.write(data) :]
                os.fsync(file.fileno())
            except OSError:
                with contextlib.suppress(OSError):
                    file.truncate(size)
                raise
        if not size:
            sync_folder(self.path.parent)

    def read(self, offset: int = 0) -> Iterator[Change | None]:
        """The changes from `offset` on, with None for each damaged line."""
        return read_changes(self.path, offset)

    def rewrite(self, edit: Callable[[Change], Change]) -> int:
        """Replace the file in one step. Returns how many damaged lines were left out."""
        partial, damaged = self.path.with_name(f".{self.path.name}.partial"), 0
        try:
            with partial.open("wb") as file:
                for change in self.read():
                    if change is None:
                        damaged += 1
                    else:
                        file.write(_line(edit(change)))
                file.flush()
                os.fsync(file.fileno())
            partial.replace(self.path)
        finally:
            partial.unlink(missing_ok=True)
        sync_folder(self.path.parent)
        return damaged

    def mark(self, offset: int | None = None) -> str:
        """Names a place (by default the end) in this very file, and in no replacement for it."""
        try:
            with self.path.open("rb") as file:
                end = file.seek(0, os.SEEK_END) if offset is None else offset
                start = file.seek(max(0, end - _MARK_BYTES))
                return f"{end}:{zlib.crc32(file.read(end - start))}"
        except FileNotFoundError:
            return "0:0"

    def find(self, mark: str) -> int | None:
        offset = mark.partition(":")[0]
        return int(offset) if offset.isdecimal() and self.mark(int(offset)) == mark else None


def read_changes(path: Path, offset: int = 0) -> Iterator[Change | None]:
    """As `Journal.read`, from any file of such lines."""
    with contextlib.suppress(FileNotFoundError), path.open("rb") as file:
        file.seek(offset)
        for line in file:
            checksum, _, body = line.rstrip(b"\n").partition(b" ")
            if body and checksum == b"%08x" % zlib.crc32(body):
                kind, _, payload = body.decode().partition(" ")
                yield Change(cast(ChangeKind, kind), payload)
            else:
                yield None


def _line(change: Change) -> bytes:
    body = f"{change.kind} {change.payload}".encode()
    return b"%08x %s\n" % (zlib.crc32(body), body)

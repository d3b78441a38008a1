"""One stream of sound within a file. A recorder that is paused and resumed may save several."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO, NamedTuple

from hsbridge.stream import SourceError

_SEARCH_BYTES = 256 * 1024
_LONGEST_MATCH_BYTES = 16


@dataclass(frozen=True)
class Part:
    """Where one stream lies in its file, and how to decode it."""

    path: Path
    kind: str | None  # The format's everyday name, or None if its first bytes don't tell.
    start: int
    end: int
    demuxer: str | None = None  # FFmpeg's name for the format, if libsndfile can't read it whole.
    patches: dict[int, bytes] = field(default_factory=dict)  # By offset from `start`.
    is_unfinished: bool = False  # Its header was never completed.
    is_open_ended: bool = False  # Nothing in it says where it ends.

    @contextmanager
    def open(self) -> Iterator["PartContent"]:
        with self.path.open("rb") as file:
            yield PartContent(file, self)

    def unreadable(self) -> SourceError:
        if self.kind is None:
            return SourceError(
                f"{self.path} is not audio of a known kind: "
                "use a WAV, FLAC, OGG, MP3, M4A, AAC, 3GP, AMR or WebM file"
            )
        return SourceError(
            f"{self.path} is cut off, damaged or an unusual kind of {self.kind}: export it again"
        )


class SoundFormat(NamedTuple):
    rate_hz: int
    length: int  # In samples. Approximate for a lossy codec.
    channels: int
    may_hold_counts: bool = False  # Its samples are floats as some program saved them.


class PartContent:
    """A part's bytes as a file. It has no name, so only content decides the format."""

    def __init__(self, file: BinaryIO, part: Part) -> None:
        self.patches, self.size = part.patches, part.end - part.start
        self._file, self._start, self._at = file, part.start, 0

    def tell(self) -> int:
        return self._at

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        at = offset + {io.SEEK_CUR: self._at, io.SEEK_END: self.size}.get(whence, 0)
        if not 0 <= at < 2**62:
            return -1  # A damaged header points anywhere, and C code is the caller.
        self._at = at
        return at

    def read(self, size: int) -> bytes:
        start = self._at
        if start >= self.size:
            return b""
        data = bytearray(read_at(self._file, self._start + start, min(size, self.size - start)))
        for offset, patch in self.patches.items():
            for at in range(max(offset, start), min(offset + len(patch), start + len(data))):
                data[at - start] = patch[at - offset]
        self._at += len(data)
        return bytes(data)


def read_at(file: BinaryIO, offset: int, size: int) -> bytes:
    file.seek(offset)
    return file.read(size)


def search(file: BinaryIO, pattern: bytes, start: int, end: int) -> int:
    """Where the short regular expression `pattern` first matches from `start`, or else `end`."""
    size = 1024  # Grows, so that a near match costs little.
    while start < end:
        data = read_at(file, start, min(size + _LONGEST_MATCH_BYTES, end - start))
        if found := re.search(pattern, data, re.DOTALL):
            return start + found.start()
        start, size = start + size, min(4 * size, _SEARCH_BYTES)
    return end


def after_id3(file: BinaryIO, at: int) -> int:
    """Where the content goes on after any ID3 tags at `at`."""
    while len(head := read_at(file, at, 10)) == 10 and head[:3] in (b"ID3", b"TAG"):
        if head[:3] == b"TAG":
            at += 128
        else:
            at += 20 if head[5] & 0x10 else 10
            at += sum(byte << 7 * (3 - index) for index, byte in enumerate(head[6:]))
    return at


def damaged(path: Path, fraction: float) -> SourceError:
    return SourceError(
        f"{path} is cut off or damaged after {min(fraction, 0.99):.0%} of its length: "
        "copy or export it again"
    )

"""Tells a whole file from one that is cut off, which libsndfile reads without a word."""

import io
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from hsbridge.files.track import cut_off, file_size
from hsbridge.stream import SourceError

# A recorder that can't go back to its header leaves a length of 0, or one near 2 or 4 GiB.
_PLACEHOLDER_FROM = 0x7FFF0000
_MAX_CHUNKS = 1000
_MAX_OGG_PAGE_BYTES = 65307


class _Content:
    """A file's bytes with some replaced. It has no name, so only content decides the format."""

    def __init__(self, file: BinaryIO, patches: dict[int, bytes]) -> None:
        self._file, self.patches = file, patches
        self.tell = file.tell

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        try:
            return self._file.seek(offset, whence)
        except (OSError, OverflowError):
            return -1  # A damaged header points anywhere, and C code is the caller.

    def read(self, size: int) -> bytes:
        start = self._file.tell()
        data = bytearray(self._file.read(size))
        for offset, patch in self.patches.items():
            for at in range(max(offset, start), min(offset + len(patch), start + len(data))):
                data[at - start] = patch[at - offset]
        return bytes(data)


@contextmanager
def open_whole(path: Path) -> Iterator[tuple[_Content, str | None]]:
    """Open a complete file, mending an unfinished WAV header on the way."""
    size = file_size(path)
    with path.open("rb") as file:
        head = file.read(12)
        kind, patches = None, {}
        if head[:4] in (b"RIFF", b"RF64") and head[8:] in (b"WAVE", b""):
            kind, patches = "WAV", _mend_wav(path, file, size)
        elif head[:4] == b"FORM":
            kind = "AIFF"
            if size + 1 < (stated := int.from_bytes(head[4:8], "big") + 8) < 0x7F000000:
                raise cut_off(path, size / stated)
        elif head[:4] == b"fLaC":
            kind = "FLAC"
        elif head[:4] == b"OggS":
            kind = "OGG"
            _check_ogg(path, file, size)
        elif head[:3] == b"ID3" or b"\xff\xe0" <= head[:2] < b"\xff\xfe":
            kind = "MP3"
            _check_mp3(path, file, size, head)
        elif head[4:8] == b"ftyp" or head[:4] in (b"\x1a\x45\xdf\xa3", b"#!AM"):
            raise SourceError(f"{path} is M4A, WebM or AMR, which can't be read: export it as WAV")
        file.seek(0)
        yield _Content(file, patches), kind


def has_unfinished_header(path: Path) -> bool:
    with open_whole(path) as (content, _):
        return bool(content.patches)


def _mend_wav(path: Path, file: BinaryIO, size: int) -> dict[int, bytes]:
    start, long_length = 12, None
    for _ in range(_MAX_CHUNKS):
        file.seek(start)
        if len(header := file.read(8)) < 8:
            raise SourceError(f"{path} is cut off or damaged in its header: copy it again")
        name, length = struct.unpack("<4sI", header)
        start += 8
        if name == b"ds64":
            long_length = int.from_bytes(file.read(16)[8:], "little")
        if name == b"data":
            break
        start += length + length % 2
    else:
        return {}
    present = size - start
    if long_length is not None:
        if long_length > present:
            raise cut_off(path, present / long_length)
        return {}
    if present < length < _PLACEHOLDER_FROM:
        raise cut_off(path, present / length)
    file.seek(4)
    riff_is_final = int.from_bytes(file.read(4), "little") + 8 == size
    if length <= present and (
        (length and riff_is_final) or _tags_follow(file, start + length, size)
    ):
        return {}
    return {
        4: struct.pack("<I", min(size - 8, 0xFFFFFFFF)),
        start - 4: struct.pack("<I", min(present, 0xFFFFFFFF)),
    }


def _tags_follow(file: BinaryIO, end: int, size: int) -> bool:
    """False when sound goes on past the stated end, as the header was last updated too early."""
    for start in (end, end + 1):  # Not every writer pads an odd chunk.
        file.seek(start)
        header = file.read(8)
        if len(header) < 8 or header[:3] in (b"ID3", b"TAG"):
            return True
        if header[:4].strip().isalnum() and int.from_bytes(header[4:], "little") <= size - start:
            return True
    file.seek(end)
    padding = size - end <= 4096 and not any(file.read())
    return padding


def _check_ogg(path: Path, file: BinaryIO, size: int) -> None:
    file.seek(max(0, size - _MAX_OGG_PAGE_BYTES))
    tail = file.read()
    page = tail[max(tail.rfind(b"OggS\0"), 0) :]
    if len(page) < 27:
        raise cut_off(path)
    ends_stream, table_end = page[5] & 0x04, 27 + page[26]
    if not ends_stream or len(page) < table_end + sum(page[27:table_end]):
        raise cut_off(path)


def _check_mp3(path: Path, file: BinaryIO, size: int, head: bytes) -> None:
    """Only the optional Xing frame states an MP3's length."""
    start = 0
    if head[:3] == b"ID3":
        start = 10 + sum(byte << 7 * (3 - index) for index, byte in enumerate(head[6:10]))
    file.seek(start)
    frame = file.read(64)
    at = max(frame.find(b"Xing"), frame.find(b"Info"))
    if at >= 0 and frame[at + 7 : at + 8] and frame[at + 7] & 0b11 == 0b11:
        stated = int.from_bytes(frame[at + 12 : at + 16], "big")
        if size - start < 0.99 * stated:
            raise cut_off(path, (size - start) / stated)

"""Finds the parts of MP4 (M4A, 3GP) and WebM files, and checks that their boxes are whole.

FFmpeg takes a file that breaks off for one that ends, and skips over damage.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from hsbridge.files.part import Part, after_id3, damaged, read_at
from hsbridge.files.track import cut_off
from hsbridge.stream import SourceError

WEBM_MARK = b"\x1a\x45\xdf\xa3"

_SEGMENT, _CLUSTER = b"\x18\x53\x80\x67", b"\x1f\x43\xb6\x75"


def mp4_parts(path: Path, file: BinaryIO, start: int, size: int) -> Iterator[Part]:
    """Each MP4 stream. A fragmented one has no index of the whole, so every box must be sound."""

    def part() -> Part:
        if b"moov" not in names:
            raise SourceError(
                f"{path} is cut off, or its recorder never finished the M4A or 3GP file: "
                "copy or record it again"
            )
        return Part(path, "M4A", start, at, "mov", is_open_ended=b"moof" in names)

    at, names = start, set[bytes]()
    while at + 8 <= size and after_id3(file, at) == at:
        header = read_at(file, at, 16)
        length, name = int.from_bytes(header[:4], "big"), header[4:8]
        if not all(32 <= byte < 127 for byte in name):
            if b"moof" in names:
                raise damaged(path, at / size)
            break  # Some phones add notes of their own. The index says where the sound is.
        length = int.from_bytes(header[8:], "big") if length == 1 else length or size - at
        if at + length > size:
            if name not in (b"mdat", b"moov", b"moof") and names >= {b"mdat", b"moov"}:
                break
            raise cut_off(path)
        if length < 8:
            raise damaged(path, at / size)
        if name == b"ftyp" and names:
            yield part()
            start, names = at, set()
        names.add(name)
        at += length
    yield part()


def webm_parts(path: Path, file: BinaryIO, start: int, size: int) -> Iterator[Part]:
    """Each WebM stream. A recording browser writes no lengths for the segment and its clusters."""
    at, is_open_ended = start, False
    while at < size:
        header = read_at(file, at, 12)
        name = header[: 9 - header[0].bit_length()]
        if len(name) > 4 or header[len(name) : len(name) + 1] == b"\0":
            raise damaged(path, at / size)
        rest = header[len(name) :]
        if not rest or len(rest) < (width := 9 - rest[0].bit_length()):
            raise cut_off(path)
        unknown = (1 << 7 * width) - 1
        length = int.from_bytes(rest[:width], "big") & unknown
        if name == WEBM_MARK and at > start:
            yield Part(path, "WebM", start, at, "matroska", is_open_ended=is_open_ended)
            start = at
        at += len(name) + width
        if name == _SEGMENT:
            is_open_ended = length == unknown
        if length != unknown and at + length > size:
            raise cut_off(path)
        if name not in (_SEGMENT, _CLUSTER):
            at += length
    yield Part(path, "WebM", start, size, "matroska", is_open_ended=is_open_ended)

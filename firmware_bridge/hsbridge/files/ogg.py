"""Finds the parts of an Ogg file, and checks that no page is torn, damaged or missing."""

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from hsbridge.files.part import Part, damaged, read_at, search
from hsbridge.files.track import cut_off

_HEADER = struct.Struct("<5sBqIIIB")
_FIRST_PAGE, _LAST_PAGE = 0x02, 0x04
_BITS_REVERSED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def ogg_parts(path: Path, file: BinaryIO, start: int, size: int) -> Iterator[Part]:
    """Each chained stream. Whole pages are enough: Android and Telegram leave out the end mark."""

    def part() -> Part:
        # libsndfile reads only the first of several streams that play together.
        demuxer = "ogg" if len(next_pages) > 1 else None
        return Part(path, "OGG", start, at, demuxer, is_open_ended=not flags & _LAST_PAGE)

    at, flags = start, _FIRST_PAGE
    next_pages: dict[int, int] = {}  # By stream.
    while at < size:
        header = read_at(file, at, _HEADER.size)
        if not b"OggS\0".startswith(header[:5]):
            is_tag = flags & _LAST_PAGE or header[:3] in (b"TAG", b"ID3")
            resumes = search(file, b"OggS\0", at, size)
            if not is_tag or (resumes < size and read_at(file, resumes + 5, 1) != b"\2"):
                raise damaged(path, at / size)
            yield part()
            start, at, flags, next_pages = resumes, resumes, _FIRST_PAGE, {}
            continue
        if len(header) < _HEADER.size:
            raise cut_off(path)
        _, new_flags, position, stream, page, _, segments = _HEADER.unpack(header)
        page_end = at + _HEADER.size + segments + sum(file.read(segments))
        if page_end > size:
            raise cut_off(path)
        if new_flags & _FIRST_PAGE and not flags & _FIRST_PAGE:
            yield part()
            start, next_pages = at, {}
        is_header = page < 2 and not position  # The decoder refuses these itself, if they matter.
        is_damaged = not is_header and not _is_intact(read_at(file, at, page_end - at))
        if is_damaged or page > next_pages.get(stream, page):
            raise damaged(path, at / size)
        next_pages[stream], at, flags = page + 1, page_end, new_flags
    if next_pages:
        yield part()


def _is_intact(page: bytes) -> bool:
    """Whether a page fits its checksum. Decoders drop one that doesn't, and say nothing."""
    # Ogg's CRC is zlib's with the bits in the other order, and with no inversion at either end.
    content = (page[:22] + bytes(4) + page[26:]).translate(_BITS_REVERSED)
    checksum = zlib.crc32(content, 0xFFFFFFFF) ^ 0xFFFFFFFF
    return checksum.to_bytes(4, "big").translate(_BITS_REVERSED) == page[22:26]

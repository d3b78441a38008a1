"""Finds the parts of WAV, AIFF and FLAC files, and mends the lengths that recorders misstate."""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from hsbridge.files.part import Part, read_at, search
from hsbridge.files.track import cut_off
from hsbridge.stream import SourceError

# A recorder that can't go back to its header leaves a length of 0, or one near 2 or 4 GiB.
PLACEHOLDER_FROM = 0x7F000000
# Some count a plain header, or part of one, in a length. This is under 0.04 s of any sound.
HEADER_BYTES = 64
_MPEG_FORMATS = (b"\x50\0", b"\x55\0")
_MAX_CHUNKS = 1000
_MAX_PADDING_BYTES = 4096


def wav_parts(path: Path, file: BinaryIO, start: int, size: int) -> Iterator[Part]:
    while start < size:
        stated_end = start + 8 + int.from_bytes(read_at(file, start + 4, 4), "little")
        end = size if stated_end == size else search(file, b"R(IFF|F64)....WAVE", start + 1, size)
        yield _wav(path, file, start, end)
        start = end


def aiff_parts(path: Path, file: BinaryIO, start: int, size: int) -> Iterator[Part]:
    while start < size:
        stated = 8 + int.from_bytes(read_at(file, start + 4, 4), "big")
        end = size if start + stated == size else search(file, b"FORM....AIF[FC]", start + 1, size)
        if end - start + HEADER_BYTES < stated < PLACEHOLDER_FROM:
            raise cut_off(path, (end - start) / stated)
        yield Part(path, "AIFF", start, end)
        start = end


def flac_parts(path: Path, file: BinaryIO, start: int, size: int) -> Iterator[Part]:
    while start < size:
        end = search(file, b'fLaC[\0\x80]\0\0"', start + 1, size)
        yield Part(path, "FLAC", start, end)
        start = end


def _wav(path: Path, file: BinaryIO, start: int, end: int) -> Part:
    at, long_length, demuxer = start + 12, None, None
    for _ in range(_MAX_CHUNKS):
        if at + 8 > end:
            raise SourceError(f"{path} is cut off or damaged in its header: copy it again")
        name, length = struct.unpack("<4sI", read_at(file, at, 8))
        at += 8
        if name == b"fmt " and file.read(2) in _MPEG_FORMATS:
            demuxer = "wav"  # libsndfile would stop at an estimate of its length.
        if name == b"ds64":
            long_length = int.from_bytes(file.read(16)[8:], "little")
        if name == b"data":
            break
        at += length + length % 2
    else:
        return Part(path, "WAV", start, end)
    present, size = end - at, end - start
    length = length if long_length is None else long_length
    counts_header = present < length <= present + HEADER_BYTES or length in (size, size - 8)
    if length > present and not counts_header and (long_length or length < PLACEHOLDER_FROM):
        raise cut_off(path, present / length)
    if long_length is not None or (length <= present and _ends_at(path, file, at + length, end)):
        return Part(path, "WAV", start, end, demuxer)
    patches = {
        4: struct.pack("<I", min(size - 8, 0xFFFFFFFF)),
        at - start - 4: struct.pack("<I", min(present, 0xFFFFFFFF)),
    }
    return Part(path, "WAV", start, end, demuxer, patches, is_unfinished=not counts_header)


def _ends_at(path: Path, file: BinaryIO, stated_end: int, end: int) -> bool:
    """Whether the sound ends where stated. A recorder may stop updating its header too early."""
    for at in (stated_end, stated_end + 1):  # Not every writer pads an odd chunk.
        header = read_at(file, at, 8)
        if at + 8 > end or header[:3] in (b"ID3", b"TAG") or header == b"APETAGEX":
            return True
        name, length = struct.unpack("<4sI", header)
        if all(32 <= byte < 127 for byte in name) and length <= end - at:
            if name == b"data" and length:
                raise SourceError(f"{path} holds its sound in several chunks: export it again")
            return True
    rest = end - stated_end
    return rest <= _MAX_PADDING_BYTES and not any(read_at(file, stated_end, rest))

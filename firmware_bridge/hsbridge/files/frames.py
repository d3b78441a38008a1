"""Finds the parts of files that are a bare run of frames: MP3, AAC (ADTS) and AMR.

Such a file need not state its length, and decoders stop at an estimate or skip damage without a
word. Only a walk from frame to frame shows what it holds.
"""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO

from hsbridge.files.part import Part, after_id3, damaged, read_at, search
from hsbridge.files.track import cut_off

# A frame's length, and the header bits that stay the same through one stream.
Frame = tuple[int, int]
FrameReader = Callable[[bytes], Frame | None]

# A recorder may tear a frame as it pauses, and taggers leave padding. More than this is damage.
_MAX_STRAY_BYTES = 2048
_MAX_TAG_BYTES = 4_000_000
_HEAD_BYTES = 64

_KBPS = {  # By whether it is MPEG-1, and layer.
    (True, 1): (32, 64, 96, 128, 160, 192, 224, 256, 288, 320, 352, 384, 416, 448),
    (True, 2): (32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384),
    (True, 3): (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320),
    (False, 1): (32, 48, 56, 64, 80, 96, 112, 128, 144, 160, 176, 192, 224, 256),
    (False, 2): (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160),
    (False, 3): (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160),
}
_AMR_FRAME_BYTES = {  # By frame type. 0 is a type that does not exist.
    b"#!AMR\n": (13, 14, 16, 18, 20, 21, 27, 32, 6, 0, 0, 0, 0, 0, 0, 1),
    b"#!AMR-WB\n": (18, 24, 33, 37, 41, 47, 51, 59, 61, 6, 0, 0, 0, 0, 1, 1),
}


def mp3_frame(head: bytes) -> Frame | None:
    if len(head) < 4 or head[0] != 0xFF or head[1] < 0xE0:
        return None
    version, layer = head[1] >> 3 & 3, 4 - (head[1] >> 1 & 3)
    bitrate, rate, padding = head[2] >> 4, head[2] >> 2 & 3, head[2] >> 1 & 1
    if version == 1 or layer == 4 or bitrate in (0, 15) or rate == 3:
        return None
    rate_hz = (44100, 48000, 32000)[rate] // (4, 0, 2, 1)[version]
    bits_per_s = 1000 * _KBPS[version == 3, layer][bitrate - 1]
    if layer == 1:
        length = 4 * (12 * bits_per_s // rate_hz + padding)
    else:
        length = (72 if layer == 3 and version != 3 else 144) * bits_per_s // rate_hz + padding
    return length, (head[1] & 0x1E) << 3 | rate << 1 | (head[3] >> 6 == 3)


def aac_frame(head: bytes) -> Frame | None:
    if len(head) < 7 or head[0] != 0xFF or head[1] & 0xF6 != 0xF0 or head[2] >> 2 & 15 > 12:
        return None
    length = int.from_bytes(head[3:6], "big") >> 5 & 0x1FFF
    return (length, head[2] << 2 | head[3] >> 6) if length > 7 else None


def starts_run(file: BinaryIO, at: int, read_frame: FrameReader) -> bool:
    """Whether three like frames begin at `at`. Any bytes can look like one."""
    forms = set()
    for _ in range(3):
        if not (frame := read_frame(read_at(file, at, 7))):
            return False
        at += frame[0]
        forms.add(frame[1])
    return len(forms) == 1


def mp3_parts(path: Path, file: BinaryIO, start: int, size: int) -> Iterator[Part]:
    for first, end, count in _runs(path, file, start, size, mp3_frame):
        head = read_at(file, first, _HEAD_BYTES)
        stated = _stated_frames(head)
        if stated is not None and count - 1 < 0.99 * stated:
            raise cut_off(path, (count - 1) / stated)
        if stated == count - 1 and b"VBRI" not in head:
            yield Part(path, "MP3", first, end)
            continue
        if stated is not None and (frame := mp3_frame(head)):
            first += frame[0]  # Out of the decoder's sight, as it is wrong.
        yield Part(path, "MP3", first, end, "mp3", is_open_ended=True)


def aac_parts(path: Path, file: BinaryIO, start: int, size: int) -> Iterator[Part]:
    for first, end, _ in _runs(path, file, start, size, aac_frame):
        yield Part(path, "AAC", first, end, "aac", is_open_ended=True)


def amr_parts(path: Path, file: BinaryIO, start: int, size: int) -> Iterator[Part]:
    while start < size:
        head = read_at(file, start, 9)
        magic = next((each for each in _AMR_FRAME_BYTES if head.startswith(each)), None)
        if magic is None:
            raise Part(path, "AMR", start, size).unreadable()
        at = start + len(magic)
        while at < size and (head := read_at(file, at, 5)) != b"#!AMR":
            length = _AMR_FRAME_BYTES[magic][head[0] >> 3 & 15]
            if not length or head[0] & 0x83 or not any(head):
                raise damaged(path, at / size)
            at += length
        if at > size:
            raise cut_off(path)
        yield Part(path, "AMR", start, at, "amr", is_open_ended=True)
        start = at


def _runs(
    path: Path, file: BinaryIO, at: int, size: int, read_frame: FrameReader
) -> Iterator[tuple[int, int, int]]:
    """The start, end and number of frames of each stream."""
    stray_bytes = _MAX_STRAY_BYTES
    while (at := _next_run(path, file, at, size, read_frame, stray_bytes)) < size:
        first, form, count = at, None, 0
        while frame := read_frame(head := read_at(file, at, _HEAD_BYTES)):
            if count and (frame[1] != form or _stated_frames(head) is not None):
                break
            at, form, count = at + frame[0], frame[1], count + 1
        if at > size or (size - at < 7 and head[:1] == b"\xff"):
            raise cut_off(path)
        yield first, at, count
        is_complete = _stated_frames(read_at(file, first, _HEAD_BYTES)) == count - 1
        is_tagged = head[:8] in (b"APETAGEX", b"LYRICSBE")
        stray_bytes = _MAX_TAG_BYTES if is_complete or is_tagged else _MAX_STRAY_BYTES
    if at > size:  # Within a tag.
        raise cut_off(path)


def _next_run(
    path: Path, file: BinaryIO, at: int, size: int, read_frame: FrameReader, stray_bytes: int
) -> int:
    at = stray_from = after_id3(file, at)
    while at < size and not starts_run(file, at, read_frame):
        at = search(file, b"\xff[\xe0-\xfe]|ID3[\2-\4]\0", at + 1, size)
        if at - stray_from > stray_bytes:
            raise damaged(path, stray_from / size)
        if (tag_end := after_id3(file, at)) > at:
            at = stray_from = tag_end
    return at


def _stated_frames(head: bytes) -> int | None:
    """What an MP3's optional first frame says of the frames after it: 0 if it says nothing."""
    if head[36:40] == b"VBRI":
        return int.from_bytes(head[50:54], "big")
    for at in (13, 21, 36):
        if head[at : at + 4] in (b"Xing", b"Info"):
            has_count = int.from_bytes(head[at + 4 : at + 8], "big") & 1
            return int.from_bytes(head[at + 8 : at + 12], "big") if has_count else 0
    return None

"""Tells a file's format by its content, and a whole file from one that is cut off.

Each format's structure is checked before it is decoded, because the decoders can't be asked. PyAV
takes most cut WebM, MP3 and Ogg files for whole ones, and refuses some whole MP3s for their tags.
"""

from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import BinaryIO

from hsbridge.files import boxes, frames, lossless, ogg
from hsbridge.files.part import Part, after_id3, read_at
from hsbridge.files.track import cut_off, file_size
from hsbridge.stream import SourceError

MAX_PARTS = 500

_PICTURE_BRANDS = (b"heic", b"heix", b"mif1", b"avif")  # Photographs share M4A's boxes.

PartFinder = Callable[[Path, BinaryIO, int, int], Iterator[Part]]


def parts_of(path: Path) -> list[Part]:
    """Each stream of a complete file, in order. Raises SourceError for one that is not."""
    size = file_size(path)
    with path.open("rb") as file:
        start = after_id3(file, 0) if read_at(file, 0, 3) == b"ID3" else 0
        if start > size:
            raise cut_off(path)
        finder = _finder(file, start)
        head = read_at(file, start, 2)
        if finder is None and (start or b"\xff\xe0" <= head < b"\xff\xfe"):
            finder = frames.mp3_parts  # It is very short, or padding follows its tag.
        if finder is None:
            return [Part(path, None, 0, size)]
        parts = list(islice(finder(path, file, start, size), MAX_PARTS + 1))
    if len(parts) > MAX_PARTS:
        raise SourceError(f"{path} is in over {MAX_PARTS} pieces: export it again")
    if not parts:
        raise cut_off(path)
    return parts


def looks_like_audio(path: Path) -> bool:
    """Whether a file begins as one of the usual formats does, whatever its name."""
    try:
        with path.open("rb") as file:
            return _finder(file, after_id3(file, 0)) is not None
    except OSError:
        return False


def _finder(file: BinaryIO, start: int) -> PartFinder | None:
    head = read_at(file, start, 12)
    if head[:4] in (b"RIFF", b"RF64") and b"WAVE".startswith(head[8:]):
        return lossless.wav_parts
    if head[4:8] in (b"ftyp", b"moov", b"mdat") and head[8:] not in _PICTURE_BRANDS:
        return boxes.mp4_parts
    if frames.starts_run(file, start, frames.aac_frame):
        return frames.aac_parts
    if frames.starts_run(file, start, frames.mp3_frame):
        return frames.mp3_parts
    by_mark: dict[bytes, PartFinder] = {
        b"FORM": lossless.aiff_parts,
        b"fLaC": lossless.flac_parts,
        b"OggS": ogg.ogg_parts,
        b"#!AM": frames.amr_parts,
        boxes.WEBM_MARK: boxes.webm_parts,
    }
    return by_mark.get(head[:4])

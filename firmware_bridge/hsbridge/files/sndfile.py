"""Decodes a part with libsndfile: WAV, AIFF, FLAC, Ogg, and an MP3 that states its length."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice

import soundfile

from hsbridge.files.lossless import HEADER_BYTES, PLACEHOLDER_FROM
from hsbridge.files.part import Part, SoundFormat
from hsbridge.files.track import MAX_DURATION_H, cut_off, damaged_after
from hsbridge.options import MAX_CHANNELS, MAX_RATE_HZ
from hsbridge.pcm import Samples

_UNKNOWN_LENGTH = 2**62


class _ForwardFile(soundfile.SoundFile):
    def seekable(self) -> bool:
        # soundfile otherwise seeks after every read, which empties an MP3's bit reservoir.
        return False


def describe(part: Part) -> SoundFormat:
    with _decoder(part) as file:
        if part.kind is None:
            _check_log(part, file.extra_info)
        is_float = file.subtype in ("FLOAT", "DOUBLE")
        found = SoundFormat(file.samplerate, file.frames, file.channels, is_float)
    if found.length >= _UNKNOWN_LENGTH and found.channels <= MAX_CHANNELS:
        past_the_limit_s = MAX_DURATION_H * 3600 + 1
        return found._replace(length=sum(map(len, islice(pieces(part), past_the_limit_s))))
    return found


def pieces(part: Part) -> Iterator[Samples]:
    """Decode a second at a time, with a column for each channel."""
    with _decoder(part) as file:
        done = 0
        try:
            while len(piece := file.read(min(file.samplerate, MAX_RATE_HZ), "float32", True)):
                done += len(piece)
                yield piece
        except soundfile.SoundFileError as error:
            raise damaged_after(part.path, done / file.samplerate) from error
        # An MP3's frames have been counted already, and its length in samples can be a little out.
        slack = file.samplerate // 4 if file.format == "MP3" else 0
        if done + slack < file.frames < _UNKNOWN_LENGTH:
            raise cut_off(part.path, done / file.frames)


def _check_log(part: Part, log: str) -> None:
    """Refuse a cut-off file of a rarer format, such as AU or W64. Only the log shows the cut."""
    for stated, present in re.findall(r"(\d+) \(should be (\d+)\)", log):
        if int(present) + HEADER_BYTES < int(stated) < PLACEHOLDER_FROM:
            raise cut_off(part.path, int(present) / int(stated))


@contextmanager
def _decoder(part: Part) -> Iterator[soundfile.SoundFile]:
    with part.open() as content:
        try:
            file = _ForwardFile(content)
        except soundfile.SoundFileError as error:
            raise part.unreadable() from error
        with file:
            yield file

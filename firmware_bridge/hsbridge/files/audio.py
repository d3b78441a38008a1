"""Audio files, decoded by libsndfile."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

import numpy as np
import soundfile

from hsbridge.files.channels import heart_channel
from hsbridge.files.containers import open_whole
from hsbridge.files.track import MAX_DURATION_H, Track, cut_off
from hsbridge.options import MAX_CHANNELS, MAX_RATE_HZ
from hsbridge.pcm import Samples, as_millivolts
from hsbridge.stream import SourceError

# The channel and the scale are judged on a file's start, so that a long file isn't decoded twice.
SURVEY_S = 600
_UNKNOWN_LENGTH = 2**62


class _ForwardFile(soundfile.SoundFile):
    def seekable(self) -> bool:
        # soundfile otherwise seeks after every read, which empties an MP3's bit reservoir.
        return False


def open_sound(path: Path, ecg_channel: int | None = None) -> Track:
    rate_hz, length, channels, subtype = _describe(path)
    columns = [column for column in range(channels) if column + 1 != ecg_channel]
    if not columns:
        raise SourceError(f"{path} has one channel, so it can't hold both a heart sound and an ECG")

    def pieces() -> Iterator[Samples]:
        column, scale = columns[0], np.float32(1)
        if len(columns) > 1:
            survey = (piece[:, columns] for piece in islice(_pieces(path), SURVEY_S))
            column = columns[heart_channel(path, survey, rate_hz)]
        if subtype in ("FLOAT", "DOUBLE"):
            scale = _full_scale(piece[:, column] for piece in islice(_pieces(path), SURVEY_S))
        for piece in _pieces(path):
            yield piece[:, column] / scale

    return Track(path, rate_hz, length, pieces())


def open_ecg(path: Path, channel: int | None = None) -> Track:
    rate_hz, length, channels, _ = _describe(path)
    if channel is None and channels > 1:
        raise SourceError(
            f"the ECG {path} has {channels} channels: give a file with one, "
            "or channel:2 if the ECG is the recording's own second channel"
        )
    column = 0 if channel is None else channel - 1
    if not 0 <= column < channels:
        raise SourceError(f"{path} has no channel {channel} for the ECG: it has {channels}")
    return Track(path, rate_hz, length, (as_millivolts(p[:, column]) for p in _pieces(path)))


def _full_scale(pieces: Iterator[Samples]) -> np.float32:
    """Some programs save integer counts as floats without dividing them by full scale."""
    peaks = [np.abs(piece[np.isfinite(piece)]).max(initial=0) for piece in pieces]
    if not peaks or np.median(peaks) <= 8:
        return np.float32(1)
    return np.float32(next((2.0**bits for bits in (15, 23) if max(peaks) <= 2**bits), 2.0**31))


def _describe(path: Path) -> tuple[int, int, int, str]:
    with _decoder(path) as file:
        rate_hz, length, channels, subtype = (
            file.samplerate,
            file.frames,
            file.channels,
            file.subtype,
        )
    if channels > MAX_CHANNELS:
        raise SourceError(f"{path} has {channels} channels: export at most {MAX_CHANNELS}")
    if length >= _UNKNOWN_LENGTH:
        past_the_limit_s = MAX_DURATION_H * 3600 + 1
        length = sum(len(piece) for piece in islice(_pieces(path), past_the_limit_s))
    return rate_hz, length, channels, subtype


def _pieces(path: Path) -> Iterator[Samples]:
    with _decoder(path) as file:
        done = 0
        try:
            while len(piece := file.read(min(file.samplerate, MAX_RATE_HZ), "float32", True)):
                done += len(piece)
                yield piece
        except soundfile.SoundFileError as error:
            raise SourceError(
                f"{path} is cut off or damaged after {done / file.samplerate:.0f} s: "
                "copy or export it again"
            ) from error
        # An MP3's stated length can be a mere estimate.
        if file.format != "MP3" and done < file.frames < _UNKNOWN_LENGTH:
            raise cut_off(path, done / file.frames)


@contextmanager
def _decoder(path: Path) -> Iterator[soundfile.SoundFile]:
    with open_whole(path) as (content, kind):
        try:
            file = _ForwardFile(content)
        except soundfile.SoundFileError as error:
            if kind:
                raise SourceError(
                    f"{path} is cut off, damaged or an unusual kind of {kind}: export it again"
                ) from error
            raise SourceError(f"{path} is not audio: use a WAV, FLAC, OGG or MP3 file") from error
        with file:
            yield file

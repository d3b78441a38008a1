"""An audio file's heart sound or ECG as one track, however many parts it is in."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np

from hsbridge.files import ffmpeg, sndfile
from hsbridge.files.channels import heart_channel
from hsbridge.files.containers import parts_of
from hsbridge.files.part import Part, SoundFormat
from hsbridge.files.track import PAUSE, Track, no_sound
from hsbridge.options import MAX_CHANNELS, MAX_RATE_HZ, MIN_RATE_HZ
from hsbridge.pcm import Samples, as_millivolts
from hsbridge.stream import SourceError

# The channel and the scale are judged on a file's start, so that a long file isn't decoded twice.
SURVEY_S = 600


@dataclass(frozen=True)
class _Stream:
    part: Part
    format: SoundFormat

    def pieces(self) -> Iterator[Samples]:
        return (ffmpeg if self.part.demuxer else sndfile).pieces(self.part)

    def survey(self, columns: int | list[int]) -> Iterator[Samples]:
        return (p[:, columns] for p in islice(self.pieces(), SURVEY_S) if p is not PAUSE)

    def column(self, column: int, convert: Callable[[Samples], Samples]) -> Iterator[Samples]:
        return (p if p is PAUSE else convert(p[:, column]) for p in self.pieces())

    def track(self, pieces: Iterator[Samples]) -> Track:
        return Track(self.part.path, self.format.rate_hz, self.format.length, pieces)


def open_sound(path: Path, ecg_channel: int | None = None) -> Track:
    return _joined([_sound(path, stream, ecg_channel) for stream in _streams(path)])


def open_ecg(path: Path, channel: int | None = None) -> Track:
    return _joined([_ecg(path, stream, channel) for stream in _streams(path)])


def format_of(path: Path) -> SoundFormat:
    """The rate, channels and length of the file's first part."""
    return _streams(path)[0].format


def _sound(path: Path, stream: _Stream, ecg_channel: int | None) -> Track:
    columns = [column for column in range(stream.format.channels) if column + 1 != ecg_channel]
    if not columns:
        raise SourceError(f"{path} has one channel, so it can't hold both a heart sound and an ECG")

    def pieces() -> Iterator[Samples]:
        column, scale = columns[0], np.float32(1)
        if len(columns) > 1:
            column = columns[heart_channel(path, stream.survey(columns), stream.format.rate_hz)]
        if stream.format.may_hold_counts:
            scale = _full_scale(stream.survey(column))
        yield from stream.column(column, lambda samples: samples / scale)

    return stream.track(pieces())


def _ecg(path: Path, stream: _Stream, channel: int | None) -> Track:
    channels = stream.format.channels
    if channel is None and channels > 1:
        raise SourceError(
            f"the ECG {path} has {channels} channels: give a file with one, "
            "or channel:2 if the ECG is the recording's own second channel"
        )
    column = 0 if channel is None else channel - 1
    if not 0 <= column < channels:
        raise SourceError(f"{path} has no channel {channel} for the ECG: it has {channels}")
    return stream.track(stream.column(column, as_millivolts))


def _full_scale(pieces: Iterator[Samples]) -> np.float32:
    """What to divide float samples by, since some programs save integer counts as floats."""
    peaks = [np.abs(piece[np.isfinite(piece)]).max(initial=0) for piece in pieces]
    if not peaks or np.median(peaks) <= 8:
        return np.float32(1)
    return np.float32(next((2.0**bits for bits in (15, 23) if max(peaks) <= 2**bits), 2.0**31))


def _streams(path: Path) -> list[_Stream]:
    streams = [stream for stream in map(_stream, parts_of(path)) if stream.format.length]
    if not streams:
        raise no_sound(path)
    if (channels := max(stream.format.channels for stream in streams)) > MAX_CHANNELS:
        raise SourceError(f"{path} has {channels} channels: export at most {MAX_CHANNELS}")
    return streams


def _stream(part: Part) -> _Stream:
    if part.demuxer is None:
        try:
            return _Stream(part, sndfile.describe(part))
        except SourceError:
            if part.kind != "OGG":
                raise
            part = replace(part, demuxer="ogg")  # It knows more of Ogg's codecs.
    return _Stream(part, ffmpeg.describe(part))


def _joined(tracks: list[Track]) -> Track:
    """The tracks end to end at the first one's rate, with PAUSE between them."""
    first, *others = tracks

    def pieces() -> Iterator[Samples]:
        yield from first.pieces
        for track in others:
            yield PAUSE
            same_rate = track.rate_hz == first.rate_hz
            yield from track.pieces if same_rate else _resampled(track, first.rate_hz)

    length = sum(round(track.duration_s * first.rate_hz) for track in tracks)
    return Track(first.path, first.rate_hz, length, pieces())


def _resampled(track: Track, rate_hz: int) -> Iterator[Samples]:
    import soxr

    track.check_limits(MIN_RATE_HZ, MAX_RATE_HZ)
    resampler = soxr.ResampleStream(track.rate_hz, rate_hz, 1)
    for piece in track.pieces:
        yield piece if piece is PAUSE else resampler.resample_chunk(piece)
    yield resampler.resample_chunk(np.empty(0, np.float32), last=True)

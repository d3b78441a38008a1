"""Recordings on disk, streamed a second at a time."""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np

from hsbridge.files import audio, wfdb
from hsbridge.files.track import PAUSE, Track, beside_silence, file_size, no_sound, with_ecg
from hsbridge.options import MAX_RATE_HZ, MIN_RATE_HZ
from hsbridge.pcm import make_block, valid_blocks
from hsbridge.stream import Block, Gap, SourceError

__all__ = ["read_blocks", "read_ecg_blocks", "read_leads", "read_recording"]

PathLike = str | os.PathLike[str]

MIN_ECG_RATE_HZ = 100
MAX_ECG_MISMATCH_S = 1.0
_SILENCE_RATE_HZ = 2000


def read_blocks(path: PathLike, ecg: PathLike | None = None) -> Iterator[Block | Gap]:
    """Stream an audio file or a WFDB record (its .hea file) at its own rate.

    `ecg` is an audio file at 1000 counts per mV, a WFDB record, or `channel:N` for a channel of
    `path` itself. SourceError can be raised after some blocks, when damage lies further in.
    A file is read to its end or refused. Where its recorder was paused, there is a gap.
    """
    return _blocks(Path(path), ecg, _open_tracks)


def read_ecg_blocks(path: PathLike, ecg: PathLike | None = None) -> Iterator[Block | Gap]:
    """As `read_blocks`, for a reader that wants only the ECG: it comes beside silence.

    So the file needs no sound, and a rate of only 100 Hz. Its first channel is the ECG if `ecg`
    names the file itself, or if it is too slow to be sound. With no ECG, the sound is read.
    """
    return _blocks(Path(path), ecg, _open_ecg_beside_silence)


def read_leads(path: PathLike) -> list[Block]:
    """A file that holds only ECG, whole: a block for each channel, or for a record's first lead."""
    if wfdb.header_of(Path(path)):
        return [_whole(read_ecg_blocks(path, path))]
    channels = range(1, audio.format_of(Path(path)).channels + 1)
    return [_whole(read_ecg_blocks(path, f"channel:{channel}")) for channel in channels]


def _blocks(
    path: Path,
    ecg: PathLike | None,
    open_tracks: Callable[[Path, PathLike | None], tuple[Track, Track | None]],
) -> Iterator[Block | Gap]:
    try:
        sound, ecg_track = open_tracks(path, ecg)
        heard = False
        for samples, ecg_mv in with_ecg(sound, ecg_track):
            if samples is PAUSE:
                yield Gap("the recording was paused")
                continue
            for event in valid_blocks(samples, sound.rate_hz, ecg_mv):
                heard = heard or isinstance(event, Block)
                yield event
    except OSError as error:
        raise SourceError(f"can't read {error.filename or path}: {error.strerror}") from error
    if not heard:
        raise no_sound(path)


def read_recording(path: PathLike, ecg: PathLike | None = None) -> Block:
    """A whole file as one block. Gaps keep their length: silence in the sound, NaN in the ECG."""
    return _whole(read_blocks(path, ecg))


def _whole(stream: Iterable[Block | Gap]) -> Block:
    events = list(stream)
    first = next(event for event in events if isinstance(event, Block))
    sound, ecg_mv = [], []
    for event in events:
        if isinstance(event, Block):
            sound.append(event.samples)
            if event.ecg_mv is not None:
                ecg_mv.append(event.ecg_mv)
        else:
            sound.append(np.zeros(round(event.missing_s * first.rate_hz), np.float32))
            ecg_mv.append(np.full_like(sound[-1], np.nan))
    whole_ecg_mv = None if first.ecg_mv is None else np.concatenate(ecg_mv)
    return make_block(np.concatenate(sound), first.rate_hz, whole_ecg_mv)


def _channel_named(ecg: PathLike | None) -> int | None:
    named = re.fullmatch(r"channel:\s*(\d{1,3})", str(ecg), re.IGNORECASE)
    return int(named[1]) if named else None


def _open_ecg_beside_silence(path: Path, ecg: PathLike | None) -> tuple[Track, Track | None]:
    header, channel = wfdb.header_of(path), _channel_named(ecg)
    file_size(header or path)
    track = None
    if ecg is not None and channel is None and Path(ecg).resolve() != path.resolve():
        track = _ecg_in(Path(ecg))
    elif header:
        track = _ecg_in(header) if ecg is not None else wfdb.open_ecg(header)
    elif ecg is not None or audio.format_of(path).rate_hz < MIN_RATE_HZ:
        track = audio.open_ecg(path, 1 if channel is None else channel)
    if track is None or (header and channel is not None):
        return _open_tracks(path, ecg)
    track.check_limits(MIN_ECG_RATE_HZ, MAX_RATE_HZ)
    return beside_silence(track, max(track.rate_hz, _SILENCE_RATE_HZ))


def _open_tracks(path: Path, ecg: PathLike | None) -> tuple[Track, Track | None]:
    ecg_channel, ecg_track = _channel_named(ecg), None
    if header := wfdb.header_of(path):
        if ecg_channel is not None:
            raise SourceError(f"{path} is a WFDB record, which names its own ECG: leave out {ecg}")
        sound = wfdb.open_sound(header)
        if ecg is None:
            ecg_track = wfdb.open_ecg(header)
    else:
        if ecg_channel is not None:
            ecg_track = audio.open_ecg(path, ecg_channel)
        sound = audio.open_sound(path, ecg_channel)
    sound.check_limits(MIN_RATE_HZ, MAX_RATE_HZ)
    if ecg is not None and ecg_channel is None:
        ecg_track = _open_ecg_file(Path(ecg), sound)
    return sound, ecg_track


def _ecg_in(path: Path) -> Track:
    header = wfdb.header_of(path)
    track = wfdb.open_ecg(header) if header else audio.open_ecg(path)
    if track is None:
        raise SourceError(f"{header} has no signal named ECG, or after a lead such as II or V5")
    return track


def _open_ecg_file(path: Path, sound: Track) -> Track:
    track = _ecg_in(path)
    if not wfdb.header_of(path) and path.samefile(sound.path):
        raise SourceError(f"{path} is given as both the heart sound and the ECG")
    track.check_limits(MIN_ECG_RATE_HZ, MAX_RATE_HZ)
    if abs(track.duration_s - sound.duration_s) > MAX_ECG_MISMATCH_S:
        raise SourceError(
            f"the ECG {path} lasts {track.duration_s:.1f} s and {sound.path} lasts "
            f"{sound.duration_s:.1f} s: give the ECG that was recorded with this sound"
        )
    return track

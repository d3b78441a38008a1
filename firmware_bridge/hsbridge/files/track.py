"""One signal of a file, and the joining of a heart sound to its ECG."""

import stat
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import tee
from pathlib import Path

import numpy as np

from hsbridge.pcm import Samples
from hsbridge.stream import SourceError

MAX_DURATION_H = 6
# Stands among a track's pieces where the recorder was paused. It is told by identity.
PAUSE: Samples = np.empty(0, np.float32)


@dataclass(frozen=True)
class Track:
    """One signal, a piece at a time. `pieces` opens the file only when it is first read."""

    path: Path
    rate_hz: int
    length: int
    pieces: Iterator[Samples]

    @property
    def duration_s(self) -> float:
        return self.length / self.rate_hz

    def check_limits(self, min_rate_hz: int, max_rate_hz: int) -> None:
        if not min_rate_hz <= self.rate_hz <= max_rate_hz:
            raise SourceError(
                f"{self.path} is sampled at {self.rate_hz} Hz: "
                f"export it at {min_rate_hz} to {max_rate_hz} Hz"
            )
        if self.duration_s > MAX_DURATION_H * 3600:
            raise too_long(self.path)


def file_size(path: Path) -> int:
    """The size of a file that has something in it. Never opens a pipe, which could hang."""
    try:
        status = path.stat()
    except (FileNotFoundError, NotADirectoryError, ValueError):
        raise SourceError(f"{path} does not exist: check the name") from None
    if stat.S_ISDIR(status.st_mode):
        raise SourceError(f"{path} is a folder: name the recordings in it")
    if not stat.S_ISREG(status.st_mode):
        raise SourceError(f"{path} is not an ordinary file: save the sound to one first")
    if not status.st_size:
        raise SourceError(f"{path} is empty: copy or record it again")
    return status.st_size


def cut_off(path: Path, kept: float | None = None) -> SourceError:
    extent = "" if kept is None else f" after {min(kept, 0.99):.0%} of its length"
    return SourceError(f"{path} is cut off{extent}: copy or export it again")


def damaged_after(path: Path, done_s: float) -> SourceError:
    return SourceError(
        f"{path} is cut off or damaged after {done_s:.0f} s: copy or export it again"
    )


def too_long(path: Path) -> SourceError:
    return SourceError(f"{path} lasts over {MAX_DURATION_H} hours: split it into shorter files")


def no_sound(path: Path) -> SourceError:
    return SourceError(f"{path} holds no sound: record or export it again")


def with_ecg(sound: Track, ecg: Track | None) -> Iterator[tuple[Samples, Samples | None]]:
    """Each piece of `sound` with the ECG at the same instants, and NaN where there is none.

    Interpolation is linear: an ECG is smooth, and a missing sample then spoils only its neighbours.
    """
    if ecg is None:
        yield from ((samples, None) for samples in sound.pieces)
        return
    held, held_from, done = np.empty(0, np.float32), 0, 0
    for samples in sound.pieces:
        scaled = np.arange(done, done + len(samples) + 1, dtype=np.int64) * ecg.rate_hz
        index, remainder = np.divmod(scaled, sound.rate_hz)
        index -= held_from
        while len(held) < index[-1] + 2:
            past_the_end = np.full(ecg.rate_hz, np.nan, np.float32)
            held = np.concatenate([held, next(ecg.pieces, past_the_end)])
        before, after = held[index], held[index + (remainder > 0)]
        ecg_mv = before + (after - before) * (remainder / sound.rate_hz).astype(np.float32)
        yield samples, ecg_mv[:-1]
        held, held_from, done = held[index[-1] :], held_from + index[-1], done + len(samples)


def beside_silence(ecg: Track, rate_hz: int) -> tuple[Track, Track]:
    """A silent track at `rate_hz` with the ECG's length and pauses, and the ECG."""
    measured, pieces = tee(ecg.pieces)

    def silence() -> Iterator[Samples]:
        read = given = 0
        for piece in measured:
            read += len(piece)
            due = read * rate_hz // ecg.rate_hz - given
            given += due
            yield piece if piece is PAUSE else np.zeros(due, np.float32)

    length = ecg.length * rate_hz // ecg.rate_hz
    return Track(ecg.path, rate_hz, length, silence()), replace(ecg, pieces=pieces)

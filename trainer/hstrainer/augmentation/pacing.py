"""Lays a real heart's beats on other beat-to-beat intervals, such as those of fibrillation."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.random import Generator

from hsagent.analysis.records import Signal
from hsagent.errors import UserError
from hstrainer.manifest.tables import read_table

_SHORTEST_QUIET_S = 0.03
_JOINT_S = 0.012


@dataclass(frozen=True)
class Rhythm:
    """A stretch of one person's beat-to-beat intervals."""

    subject: str
    split: str
    fibrillation: bool
    intervals_s: Signal


def read_rhythms(path: Path) -> list[Rhythm]:
    """A table with `subject`, `split`, `fibrillation`, and `intervals_s` parted by spaces."""
    rhythms = []
    for number, cells in read_table(path, ["subject", "split", "fibrillation", "intervals_s"]).rows:
        try:
            intervals_s = np.array(cells["intervals_s"].split(), float)
            if len(intervals_s) < 2 or not ((intervals_s > 0.15) & (intervals_s < 10)).all():
                raise ValueError
            fibrillation = {"0": False, "1": True}[cells["fibrillation"]]
        except (ValueError, KeyError):
            raise UserError(
                f"{path}, row {number}: give `fibrillation` as 0 or 1, and `intervals_s` as two or"
                " more intervals in seconds, such as 0.82 0.79"
            ) from None
        rhythms.append(Rhythm(cells["subject"], cells["split"], fibrillation, intervals_s))
    return rhythms


def uneven_intervals(duration_s: float, rng: Generator) -> Signal:
    """Made-up fibrillation, at 55 to 160 bpm."""
    usual_s = 60 / rng.uniform(55, 160)
    count = int(2 * duration_s / usual_s) + 2
    return np.maximum(usual_s * np.exp(rng.normal(0, rng.uniform(0.12, 0.3), count)), 0.3)


def paced(
    samples: Signal, rate_hz: int, cycles: Signal, intervals_s: Signal, rng: Generator
) -> tuple[Signal, Signal]:
    """The sound with a beat for each interval, and its cycles' five boundaries in seconds.

    Diastole takes up each change. Systole follows the mean rate by chance, and gives way where
    there is no room for it. After a short diastole, S1 is louder and S2 softer.
    """
    edges = np.round(cycles * rate_hz).astype(int).clip(0, len(samples))
    least, joint = round(_SHORTEST_QUIET_S * rate_hz), round(_JOINT_S * rate_hz)
    pace = (intervals_s.mean() / np.ptp(cycles, axis=1).mean()) ** rng.choice([0, 0.4])
    swing, first = rng.uniform(0, 0.8), int(rng.integers(len(edges)))
    pieces, gains = [], []
    for beat, interval_s in enumerate(intervals_s):
        bounds = edges[(first + beat) % len(edges)]
        s1, systole, s2, _ = np.diff(bounds)
        length = round(interval_s * rate_hz)
        systole = max(least, min(round((s1 + systole) * pace) - s1, length - s1 - s2 - least))
        lengths = np.array([s1, systole, s2, max(least, length - s1 - systole - s2)])
        lengths = np.diff(np.round(np.cumsum([0, *lengths]) * length / lengths.sum())).astype(int)
        for start, end, wanted in zip(bounds, bounds[1:], lengths, strict=False):
            pieces.append(_resized(samples, start, end, wanted, joint))
        filling = (intervals_s[beat - 1] / intervals_s.mean()) ** swing
        gains += [np.exp(rng.normal(0, 0.1)) / filling**0.5, 1, filling, 1]
    bounds = np.cumsum([0, *map(len, pieces)])
    sound = np.concatenate(pieces) - samples.mean()
    for at in bounds[4:-1:4]:  # Beats from different places may not meet at the same level.
        step = sound[at] - (2 * sound[at - 1] - sound[at - 2])
        sound[at - 2 * joint : at] += step * np.sin(np.linspace(0, np.pi / 2, 2 * joint)) ** 2
    sound *= np.interp(np.arange(len(sound)), (bounds[:-1] + bounds[1:]) / 2, gains)
    return sound, np.column_stack([bounds[:-1].reshape(-1, 4), bounds[4::4]]) / rate_hz


def _resized(samples: Signal, start: int, end: int, length: int, joint: int) -> Signal:
    """`samples[start:end]` with its middle cut out, or drawn out by mirroring."""
    piece = samples[start:end]
    if len(piece) == length:
        return piece
    if len(piece) < 8:
        return np.resize(samples[max(0, end - 8) : max(end, 8)], length)
    # Only the middle half is mirrored, so that no echo of a heart sound comes with it.
    quarter, extra = len(piece) // 4, max(0, length - len(piece)) + len(piece) // 4
    middle = piece[quarter:-quarter]
    from_start = np.r_[piece[:quarter], np.pad(middle, (0, extra), "reflect")][:length]
    to_end = np.r_[np.pad(middle, (extra, 0), "reflect"), piece[-quarter:]][-length:]
    turn = (
        np.pi / 4 * (1 + np.clip((np.arange(length) - length / 2) / min(joint, length / 2), -1, 1))
    )
    return np.asarray(from_start * np.cos(turn) ** 2 + to_end * np.sin(turn) ** 2)

"""The plain records that pass between the stages of analysis."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from hsagent.analysis import RATE_HZ

Signal = NDArray[np.float64]
STATES = ("S1", "systole", "S2", "diastole")
T = TypeVar("T")


@dataclass(eq=False)
class _Remembering:
    _memo: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    def once(self, compute: Callable[[Self], T]) -> T:
        """`compute(self)`, worked out on the first call only. Pass a module-level function."""
        if compute not in self._memo:
            self._memo[compute] = compute(self)
        result: T = self._memo[compute]
        return result


@dataclass(eq=False)
class Cycle(_Remembering):
    """One committed heartbeat. Every window that holds it shares the same object."""

    start: int  # Samples since the recording began.
    bounds: tuple[int, int, int, int, int]  # Where each state starts in `signal`, then its end.
    signal: Signal  # Filtered and denoised, at the device's own gain and polarity.

    @property
    def end(self) -> int:
        return self.start + self.bounds[4]

    @property
    def duration_s(self) -> float:
        return self.bounds[4] / RATE_HZ

    def part(self, state: int) -> Signal:
        """The samples of `STATES[state]`."""
        return self.signal[self.bounds[state] : self.bounds[state + 1]]


@dataclass(frozen=True)
class WindowSpec:
    """How a model wants a recording cut. Windows never span a gap.

    A gapless stretch shorter than `length_s` gives one short window if it lasts `shortest_s`.
    A `pooled` window is another kind: all the clear beats of about `length_s`, gaps or not.
    """

    length_s: float = 5.0
    hop_s: float = 2.5
    shortest_s: float = 5.0
    pooled: bool = False


WHOLE_RECORDING = WindowSpec(30.0, 30.0, 5.0, pooled=True)


class Tones(NamedTuple):
    """What the tone canceller did to some seconds of sound."""

    left_db: float = 0.0  # The height of the tallest line that remains.
    cancelled_share: float = 0.0  # Of the power.


@dataclass(frozen=True)
class Audibility:
    """How far the heart sounds stand above the floor, at the pitch of murmurs."""

    margin_db: float
    noise: str | None = None  # If a murmur could be missed, what hides it: hum, fan or voices.


@dataclass(frozen=True)
class Quality:
    """The gate's verdict. `fault` is None for usable sound."""

    score: float
    fault: str | None = None
    audibility: Audibility | None = None  # Of usable sound, in the gate's own windows.

    @property
    def usable(self) -> bool:
        return self.fault is None


@dataclass(eq=False)
class Window(_Remembering):
    """A gapless piece of a recording, and the whole cycles inside it."""

    start: int  # Samples since the recording began.
    signal: Signal  # Filtered and denoised, at the device's own gain and polarity.
    cycles: tuple[Cycle, ...]
    quality: Quality = Quality(1.0)
    spec: WindowSpec = WindowSpec()
    ecg_mv: Signal | None = None  # Resampled only, aligned with `signal`; NaN is a missing sample.

    @property
    def start_s(self) -> float:
        return self.start / RATE_HZ

    @property
    def duration_s(self) -> float:
        return len(self.signal) / RATE_HZ


def fingerprint(window: Window) -> bytes:
    """The same for two windows that hold the same sound, ECG and cycles."""
    beats = [(cycle.start, cycle.bounds) for cycle in window.cycles]
    digest = hashlib.sha256(repr((window.start, beats)).encode())
    for samples in (window.signal, window.ecg_mv):
        if samples is not None:
            digest.update(np.ascontiguousarray(samples).data)
    return digest.digest()

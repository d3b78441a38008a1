"""What a source emits, and what every source offers."""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, Protocol

if TYPE_CHECKING:  # `hsagent --help` imports this module, and must not wait for NumPy.
    import numpy as np
    from numpy.typing import NDArray


class SourceError(Exception):
    """A device or file can't be used. The message is one line: the cause, then what to do.

    `code` names the kind of fault for programs and translations. It is empty where none is set.
    """

    def __init__(self, message: object = "", code: str = "") -> None:
        super().__init__(message)
        self.code = code


@dataclass(frozen=True)
class Block:
    """Consecutive read-only samples of heart sound, with full scale at 1."""

    samples: NDArray[np.float32]
    rate_hz: int
    monotonic_s: float
    ecg_mv: NDArray[np.float32] | None = None  # Same rate and length; NaN is a missing sample.


@dataclass(frozen=True)
class Gap:
    """Samples were lost between the blocks on either side."""

    cause: str
    missing_s: float = 0.0  # 0 when the length is unknown.


@dataclass(frozen=True)
class LinkChange:
    """The device's connection changed. `detail` is one line for the operator."""

    state: Literal["searching", "connected", "disconnected", "fault"]
    detail: str = ""
    code: str = ""  # A fault's SourceError.code.


@dataclass(frozen=True)
class RecordingEnd:
    """One whole recording (a watched folder's file) ended; what follows is another person.

    The consumer calls `stored` once the result is safe, and only then is the recording done with.
    """

    name: str
    stored: Callable[[], None]
    error: str | None = None


Event = Block | Gap | LinkChange | RecordingEnd
Emit = Callable[[Event], None]


class Source(Protocol):
    """A stethoscope, or something that stands in for one."""

    @property
    def name(self) -> str: ...

    @property
    def simulated(self) -> bool: ...

    @property
    def finite(self) -> bool:
        """`run` returns by itself when the sound ends."""

    @property
    def can_wait(self) -> bool:
        """`emit` may block without losing samples, as with an unpaced file. Never a live device."""

    def run(self, emit: Emit, stop: threading.Event) -> None:
        """Emit events until the sound ends or `stop` is set. Raises SourceError if it can't."""

    def check(self) -> str:
        """Describe the device in one line, or raise SourceError saying how to mend it."""

"""The time, and whether to trust it. A Pi has no battery: it boots at the time it last saved."""

import ctypes
import sys
import time
import uuid
from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from typing import NamedTuple

from hsagent.messages.envelope import Clock

_EARLIEST = datetime(2025, 1, 1, tzinfo=UTC)  # Older than this software, so certainly wrong.
_TIME_ERROR = 5
_JUMP_S = 60.0


class Stamp(NamedTuple):
    at: datetime
    clock: Clock


class KioskClock:
    """Dates the kiosk's messages. `trusted` is the verdict of the latest stamp."""

    def __init__(self, has_battery: bool = False) -> None:
        self.trusted = False
        self._has_battery = has_battery
        self._booted_at_s: float | None = None  # By the wall clock, when it was last synchronised.

    def was_set(self) -> None:
        """Someone has just set the time by hand. It is trusted until it is moved again."""
        self._booted_at_s = time.time() - _since_boot_s()
        self.stamp()

    def stamp(self) -> Stamp:
        wall_s, monotonic_s = time.time(), _since_boot_s()
        at = datetime.fromtimestamp(int(wall_s), UTC)
        if kernel_synchronised():
            self._booted_at_s = wall_s - monotonic_s
        # The kernel clears its flag some hours after the network goes, though the clock is
        # then still good to a second: it stays trusted until something moves it.
        unmoved = (
            self._booted_at_s is not None
            and abs(wall_s - monotonic_s - self._booted_at_s) < _JUMP_S
        )
        self.trusted = trusted = (unmoved or self._has_battery) and at >= _EARLIEST
        return Stamp(
            at, Clock(trusted=trusted, boot_id=_boot_id(), monotonic_s=round(monotonic_s, 3))
        )


def kernel_synchronised() -> bool:
    """Whether any time service (timesyncd, chrony, ntpd) has set the clock lately."""
    if sys.platform != "linux":
        return False
    query = ctypes.create_string_buffer(512)  # A zeroed `struct timex` reads and sets nothing.
    return 0 <= _libc().adjtimex(query) < _TIME_ERROR


@cache
def _libc() -> ctypes.CDLL:
    return ctypes.CDLL(None)


def _since_boot_s() -> float:
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME)  # Unlike monotonic(), it counts suspend.
    return time.monotonic()


@cache
def _boot_id() -> str:
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return str(uuid.uuid4())

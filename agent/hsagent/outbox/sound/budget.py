"""The daily data budget, which sound and upgrades share."""

import contextlib
from datetime import UTC, date, datetime
from pathlib import Path

from pydantic import BaseModel

from hsagent.files.durable import write_atomically

_AHEAD_BYTES = 32 * 1024


class _Spent(BaseModel):
    version: int = 1
    day: date
    used_bytes: int = 0


def today() -> date:
    return datetime.now(UTC).date()


class DailyBudget:
    """Limits the sound that is sent, and the software that is fetched, each day.

    The count is saved before sending, so a power cut can't reset it.
    """

    def __init__(self, path: Path, daily_mb: float, *, sends_sound: bool = True) -> None:
        self._path = path
        self._limit_bytes = daily_mb * 1e6
        # A large upgrade would otherwise hold a referral's sound back for days.
        self._upgrade_limit_bytes = self._limit_bytes / (2 if sends_sound else 1)
        try:
            self._saved = _Spent.model_validate_json(path.read_bytes())
        except (OSError, ValueError):
            self._saved = _Spent(day=today())
        self._used_bytes = self._saved.used_bytes

    def spend(self, size: int) -> bool:
        """Count these bytes. Returns False, and counts none, if today has no room for them."""
        if has_room := self._used_today() + size <= self._limit_bytes:
            self.count(size)
        return has_room

    def has_room_for_upgrade(self, size: int) -> bool:
        return self._used_today() + size <= self._upgrade_limit_bytes

    def count(self, size: int) -> None:
        """Count bytes that have been, or will be, carried whatever the budget says."""
        self._used_bytes = self._used_today() + size
        if self._used_bytes > self._saved.used_bytes:
            self._saved.used_bytes = self._used_bytes + _AHEAD_BYTES
            with contextlib.suppress(OSError):  # On a full disk, sending is what makes room.
                self._path.parent.mkdir(exist_ok=True)
                write_atomically(self._path, self._saved.model_dump_json().encode())

    def _used_today(self) -> int:
        if self._saved.day != today():
            self._saved, self._used_bytes = _Spent(day=today()), 0
        return self._used_bytes

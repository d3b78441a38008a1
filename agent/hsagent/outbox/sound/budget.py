"""The daily data budget for sound."""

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
    """Limits the sound sent each day.

    The count is saved before sending, so a power cut can't reset it.
    """

    def __init__(self, path: Path, daily_mb: float) -> None:
        self._path = path
        self._limit_bytes = daily_mb * 1e6
        try:
            self._saved = _Spent.model_validate_json(path.read_bytes())
        except (OSError, ValueError):
            self._saved = _Spent(day=today())
        self._used_bytes = self._saved.used_bytes

    def spend(self, size: int) -> bool:
        """Count these bytes. Returns False, and counts none, if today has no room for them."""
        if self._saved.day != today():
            self._saved, self._used_bytes = _Spent(day=today()), 0
        if self._used_bytes + size > self._limit_bytes:
            return False
        self._used_bytes += size
        if self._used_bytes > self._saved.used_bytes:
            self._saved.used_bytes = self._used_bytes + _AHEAD_BYTES
            with contextlib.suppress(OSError):  # On a full disk, sending is what makes room.
                write_atomically(self._path, self._saved.model_dump_json().encode())
        return True

"""The PIN that guards the settings and recent exams, and the limit on guessing it."""

import hashlib
import hmac
import logging
import math
import re
import secrets
import threading
import time
from collections.abc import Callable
from pathlib import Path

from pydantic import BaseModel, Field, ValidationError

from hsagent.files.durable import write_atomically
from hsagent.ui.refusal import Refusal

log = logging.getLogger(__name__)

FILE_NAME = "pin.json"
FREE_ATTEMPTS = 5
_FIRST_WAIT_S = 60
_LONGEST_WAIT_S = 3600
_ROUNDS = 100_000


class _Saved(BaseModel):
    version: int = Field(default=1, ge=1, le=1)
    salt: str
    digest: str
    failures: int = Field(default=0, ge=0)


class Pin:
    """Sets and checks the PIN, and makes a guesser wait.

    The file is read at each attempt, so `hsagent reset-pin` needs no restart.
    A wait runs on the monotonic clock, and starts again with the program: a kiosk's date can't be
    trusted, and pulling the plug must not shorten it.
    """

    def __init__(self, state_dir: Path, now_s: Callable[[], float] = time.monotonic) -> None:
        self._path, self._now_s = state_dir / FILE_NAME, now_s
        self._lock = threading.Lock()
        self._failed_at_s = now_s()
        self._unsaved: _Saved | None = None  # The count that a full disk would not take.

    @property
    def is_set(self) -> bool:
        return self._path.exists()

    def set(self, digits: str) -> None:
        if not re.fullmatch(r"[0-9]{4,8}", digits):
            raise Refusal("pin_format")
        salt = secrets.token_hex(16)
        with self._lock:
            self._write(_Saved(salt=salt, digest=_digest(digits, salt)))

    def check(self, digits: str) -> None:
        """Raises Refusal unless the PIN is right and no wait is running."""
        with self._lock:
            saved = self._read()
            self._refuse_while_waiting(saved.failures)
            # Counted before it is judged, so that cutting the power can't take a guess back.
            self._count(saved, saved.failures + 1)
            if hmac.compare_digest(_digest(digits, saved.salt).encode(), saved.digest.encode()):
                self._count(saved, 0)
                return
            self._failed_at_s = self._now_s()
            self._refuse_while_waiting(saved.failures + 1)
            raise Refusal("pin_wrong", count=FREE_ATTEMPTS - saved.failures - 1)

    def _refuse_while_waiting(self, failures: int) -> None:
        if failures >= FREE_ATTEMPTS:
            wait_s = min(_FIRST_WAIT_S * 2 ** min(failures - FREE_ATTEMPTS, 16), _LONGEST_WAIT_S)
            if (left_s := wait_s - (self._now_s() - self._failed_at_s)) > 0:
                raise Refusal("pin_wait", minutes=math.ceil(left_s / 60))

    def _read(self) -> _Saved:
        try:
            saved = _Saved.model_validate_json(self._path.read_bytes())
        except (OSError, ValidationError):
            raise Refusal("pin_unreadable") from None
        return self._unsaved if self._unsaved and self._unsaved.salt == saved.salt else saved

    def _count(self, saved: _Saved, failures: int) -> None:
        counted = saved.model_copy(update={"failures": failures})
        try:
            self._write(counted)
        except OSError as error:  # A kiosk whose card is failing needs its export most of all.
            log.warning("Can't count PIN attempts in %s: %s.", self._path, error.strerror)
            self._unsaved = counted

    def _write(self, saved: _Saved) -> None:
        write_atomically(self._path, saved.model_dump_json().encode())
        self._unsaved = None


def _digest(digits: str, salt: str) -> str:
    return hashlib.pbkdf2_hmac("sha256", digits.encode(), salt.encode(), _ROUNDS).hex()

"""When someone was last at the kiosk, so that an upgrade can wait for a pause."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager


class Use:
    """Any thread may note a use."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._last_s = time.monotonic()

    @property
    def unused_s(self) -> float:
        return 0.0 if self._holders else time.monotonic() - self._last_s

    def note(self) -> None:
        self._last_s = time.monotonic()

    @contextmanager
    def held(self) -> Iterator[None]:
        """Count the whole block as use: an export to a stick may take minutes."""
        with self._lock:
            self._holders += 1
        try:
            yield
        finally:
            self.note()
            with self._lock:
                self._holders -= 1

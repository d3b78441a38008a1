"""A stethoscope that can be let go and exchanged for another while the kiosk runs."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from hsbridge.stream import Emit, LinkChange, Source


class ReplaceableSource:
    simulated = finite = can_wait = False

    def __init__(self, source: Source) -> None:
        self.source = source  # Assign to it only while `released`.
        self._changed = threading.Condition()
        self._interrupt = threading.Event()
        self._running = self._released = False

    @property
    def name(self) -> str:
        return self.source.name

    def check(self) -> str:
        return self.source.check()

    def run(self, emit: Emit, stop: threading.Event) -> None:
        threading.Thread(target=self._pass_on, args=(stop,), name="stop", daemon=True).start()
        while True:
            with self._changed:
                self._changed.wait_for(lambda: stop.is_set() or not self._released)
                if stop.is_set():
                    return
                self._running, self._interrupt = True, threading.Event()
            try:
                self.source.run(emit, self._interrupt)
            finally:
                with self._changed:
                    self._running = False
                    self._changed.notify_all()
            if not stop.is_set():
                emit(LinkChange("searching"))

    @contextmanager
    def released(self) -> Iterator[None]:
        """Disconnect for the length of the block: BlueZ takes one scan at a time."""
        with self._changed:
            self._changed.wait_for(lambda: not self._released)
            self._released = True
            self._interrupt.set()
            self._changed.wait_for(lambda: not self._running)
        try:
            yield
        finally:
            with self._changed:
                self._released = False
                self._changed.notify_all()

    def _pass_on(self, stop: threading.Event) -> None:
        stop.wait()
        with self._changed:
            self._interrupt.set()
            self._changed.notify_all()

"""Keeps a live device streaming: reconnects for ever, and restarts a link that goes quiet."""

import logging
import threading
import time
from typing import Protocol

from hsbridge.stream import Block, Emit, Event, Gap, LinkChange, SourceError

FIRST_RETRY_S = 0.5
LONGEST_RETRY_S = 15.0
# A link that lasted this long was a good one, so the back-off starts again.
STEADY_S = 10.0
CONNECT_S = 90.0
CLOSE_S = 8.0
POLL_S = 0.5
MAX_STUCK_ATTEMPTS = 5

log = logging.getLogger(__name__)


class DeviceLink(Protocol):
    """A live device's driver, which LiveSource restarts when it fails."""

    def stream(self, emit: Emit, stop: threading.Event) -> None:
        """Connect once, say so, and emit sound until the link drops or `stop` is set."""

    def check(self) -> str: ...


class LiveSource:
    """A live stethoscope as a source, reconnected whenever its link fails or goes quiet."""

    simulated = False
    finite = False
    can_wait = False

    def __init__(self, name: str, link: DeviceLink, quiet_s: float) -> None:
        self.name, self._link, self._quiet_s = name, link, quiet_s

    def check(self) -> str:
        return self._link.check()

    def run(self, emit: Emit, stop: threading.Event) -> None:
        """Stream until `stop` is set. Raises SourceError only if the driver keeps hanging."""
        emit(LinkChange("searching", f"looking for the {self.name} device"))
        retry_s, reported = FIRST_RETRY_S, None
        stuck: list[_Attempt] = []
        while not stop.is_set():
            attempt = _Attempt(self._link, emit)
            change = attempt.watch(stop, self._quiet_s)
            if not stop.is_set():
                if attempt.first_sound_s is not None:
                    emit(Gap("the link was lost"))
                if attempt.connected or change != reported:
                    emit(reported := change)
            attempt.thread.join(CLOSE_S)
            stuck = [each for each in (*stuck, attempt) if each.thread.is_alive()]
            if len(stuck) >= MAX_STUCK_ATTEMPTS:
                raise SourceError(f"the {self.name} device's driver hangs: restart the computer")
            if attempt.first_sound_s and attempt.alive_s - attempt.first_sound_s >= STEADY_S:
                retry_s = FIRST_RETRY_S
            stop.wait(retry_s)
            retry_s = min(2 * retry_s, LONGEST_RETRY_S)


class _Attempt:
    """One connection, on a thread of its own so that a driver that hangs can be left behind."""

    def __init__(self, link: DeviceLink, emit: Emit) -> None:
        self.connected = False
        self.first_sound_s: float | None = None
        self.alive_s = time.monotonic()
        self.thread = threading.Thread(target=self._stream, name="stethoscope", daemon=True)
        self._link, self._emit = link, emit
        self._over, self._emitting = threading.Event(), threading.Lock()
        self._ending = LinkChange("disconnected", "the stethoscope disconnected: reconnecting")

    def watch(self, stop: threading.Event, quiet_s: float) -> LinkChange:
        """Run until the link ends, and say why it did. The link emits nothing after this."""
        self.thread.start()
        try:
            overdue = False
            while self.thread.is_alive() and not stop.is_set():
                limit_s = quiet_s if self.connected else CONNECT_S
                was_overdue, overdue = overdue, time.monotonic() - self.alive_s > limit_s
                # Looking twice lets a link speak up when it was this whole process that stalled.
                if overdue and was_overdue:
                    return LinkChange("disconnected", f"no sound for {limit_s:g} s: reconnecting")
                self.thread.join(POLL_S)
            return self._ending
        finally:
            with self._emitting:
                self._over.set()

    def _stream(self) -> None:
        try:
            self._link.stream(self._forward, self._over)
        except SourceError as error:
            self._ending = LinkChange("fault", " ".join(str(error).split()), error.code)
        except Exception as error:  # Drivers raise anything, and a kiosk has to try again.
            log.debug("the link failed", exc_info=True)
            self._ending = LinkChange("fault", f"the link failed ({error!r}): reconnecting")

    def _forward(self, event: Event) -> None:
        with self._emitting:
            if self._over.is_set():
                return
            if isinstance(event, Block):
                self.alive_s = time.monotonic()
                self.first_sound_s = self.first_sound_s or self.alive_s
            elif isinstance(event, LinkChange) and not self.connected:
                self.connected, self.alive_s = True, time.monotonic()
            self._emit(event)

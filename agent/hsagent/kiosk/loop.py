"""The kiosk's two threads: capture fills the ring, and the caller's thread does all the rest."""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from hsagent.capture.ring import Ring
from hsagent.host.systemd import Notifier
from hsagent.kiosk import heap
from hsagent.kiosk.controller import ExamController
from hsagent.kiosk.delivery import Delivery
from hsagent.kiosk.files import WholeFiles
from hsagent.kiosk.use import Use
from hsagent.messages.result import Result
from hsagent.settings import Settings
from hsagent.ui.taps import Tap
from hsbridge.stream import Block, Gap, LinkChange, RecordingEnd, Source

log = logging.getLogger(__name__)

# How much sound gathers before analysis wakes. Waking is most of what an idle kiosk costs.
_WAITING_BATCH_S = 0.5
_RECORDING_BATCH_S = 0.1
_LONGEST_SLEEP_S = 1.0
_SOURCE_STOP_S = 5.0


class Display(Protocol):
    def refresh(self, kiosk: "Kiosk") -> None:
        """Called on the analysis thread whenever something may have changed."""


@dataclass(frozen=True)
class _SourceEnded:
    error: Exception | None


class Kiosk:
    """Feeds a source's sound and the page's taps, in order, to the exam controller."""

    def __init__(
        self,
        settings: Settings,
        source: Source,
        delivery: Delivery,
        on_result: Callable[[Result], None],
    ) -> None:
        self.settings, self.source, self.delivery = settings, source, delivery
        self.link = LinkChange("searching")
        self.controller = ExamController(
            delivery,
            settings.exam.plan(),
            on_result,
            simulated=source.simulated,
            mains_hz=settings.mains_hz,
        )
        self._files = WholeFiles(delivery, on_result, settings.mains_hz)
        self._sink = self._files if watches_folder(settings) else self.controller.placements
        self._ring = Ring(lossless=source.can_wait)
        self._stop = threading.Event()
        self.stopping = self.restarting = False
        self.upgrading = False  # Then nobody is screened.
        self.driver_fault: str | None = None  # Why the link last failed, if it has no code.
        self.use = Use()
        self._ended: _SourceEnded | None = None
        self._gaps = 0
        self._has_ecg: bool | None = None

    def tap(self, tap: Tap) -> None:
        """Queue a tap, from any thread. It waits behind the sound that came before it."""
        self._ring.put(tap)

    def stop(self) -> None:
        """Make `run` return. Any thread, or a signal handler, may call this."""
        self.restarting = False
        self._halt()

    def restart(self) -> None:
        """Stop, so as to be put together again from changed settings. Any thread may call this."""
        self.restarting = not self.stopping
        self._halt()

    def wake(self) -> None:
        """Refresh the displays now. Any thread may call this."""
        self._ring.put(None)

    def run(self, displays: Sequence[Display] = ()) -> None:
        """Screen until the source ends or `stop` is called. Raises what the source raised."""
        notifier = Notifier()
        capture = threading.Thread(target=self._capture, name="capture", daemon=True)
        self._report_device()
        capture.start()
        if not self.upgrading:
            notifier.ready()
        try:
            while not (self._ended or self.stopping):
                for display in displays:
                    display.refresh(self)
                recording = self.controller.placements.current is not None
                self._step(_RECORDING_BATCH_S if recording else _WAITING_BATCH_S)
                if recording and self.controller.placements.current is None:
                    heap.tidy()
                notifier.alive()
            if not self.restarting:  # systemd would wait for the process to end.
                notifier.stopping()
            self._step(0, timeout_s=0)
            complete = not self.stopping and self._ended == _SourceEnded(None)
            self.controller.placements.finish(owes_result=complete and self.source.finite)
            self.controller.end_exam()
        finally:
            self._ring.close()
            if self._ended is None:
                self._halt()
            capture.join(_SOURCE_STOP_S)
        if self._ended and self._ended.error:
            raise self._ended.error

    def _halt(self) -> None:
        if not self.stopping:
            self.stopping = True
            self._stop.set()

    def _capture(self) -> None:
        try:
            self.source.run(self._ring.put, self._stop)
        except Exception as error:
            self._ring.put(_SourceEnded(error))
        else:
            self._ring.put(_SourceEnded(None))

    def _step(self, batch_s: float, timeout_s: float = _LONGEST_SLEEP_S) -> None:
        for event in self._ring.take(batch_s, timeout_s):
            self._handle(event)
        self._files.confirm_stored()
        self.controller.tick(time.monotonic())

    def _handle(self, event: object) -> None:
        match event:
            case Block() | Gap() | RecordingEnd() | Tap() if self.upgrading:
                pass  # A watched folder's file is not confirmed, so it is read again afterwards.
            case Block():
                if self.link.state != "connected":
                    self._link_changed(LinkChange("connected"))
                if (has_ecg := event.ecg_mv is not None) != self._has_ecg:
                    self._has_ecg = has_ecg
                    self.delivery.report_device(has_ecg=has_ecg)
                self._sink.push(event)
            case Gap():
                self._gaps += 1
                self._sink.gap(event.missing_s)
                self._report_device()
            case LinkChange():
                self._link_changed(event)
            case RecordingEnd():
                self._files.end(event)
            case Tap():
                self.use.note()
                self.controller.tap(event)
            case _SourceEnded():
                self._ended = event

    def _link_changed(self, link: LinkChange) -> None:
        if link.state != "connected":
            self._sink.cut()
        if link.detail and link != self.link:
            if link.state == "connected":
                log.info("Connected: %s", link.detail)
            elif link.state != "searching":
                log.warning("hsagent: %s", link.detail)
        if link.state != "searching":
            self.driver_fault = link.detail if link.state == "fault" and not link.code else None
        self.link = link
        self._report_device()

    def _report_device(self) -> None:
        self.delivery.report_device(
            name=self.source.name,
            state=self.link.state,
            simulated=self.source.simulated,
            gaps=self._gaps,
            overruns=self._ring.overruns,
        )


def watches_folder(settings: Settings) -> bool:
    return settings.device.partition(":")[0].strip().lower() == "folder"

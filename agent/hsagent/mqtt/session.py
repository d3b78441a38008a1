"""What the kiosk does while connected: drain the outbox, obey commands, and report its health."""

import contextlib
import json
import logging
import queue
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, cast

from pydantic import ValidationError

from hsagent.messages.commands import (
    AudioReceipt,
    CloneNotice,
    Erase,
    InstallRelease,
    ModelChunk,
    Resend,
    Response,
    State,
    parse_command,
)
from hsagent.messages.danger import DangerNotice
from hsagent.messages.problems import Problems
from hsagent.messages.telemetry import Health, Status
from hsagent.messages.topics import Kind, topic
from hsagent.models.updates.receiver import Receiver
from hsagent.mqtt.audio import AudioSender
from hsagent.mqtt.clones import CloneWatch
from hsagent.mqtt.connection import Ack, BrokerConnection, Closed, Event, LinkError
from hsagent.mqtt.danger import DangerNotices
from hsagent.mqtt.resend import Resending
from hsagent.outbox.changes import Change
from hsagent.outbox.eraser import Eraser
from hsagent.outbox.queue import Outbox
from hsagent.outbox.writer import Unavailable
from hsagent.software.receiver import ReleaseReceiver

log = logging.getLogger(__name__)

BATCH = 20  # Mosquitto's default limit on messages in flight.
REFUSED_PAUSE_S = 60.0
ACK_TIMEOUT_S = 180.0
_TICK_S = 5.0
_MAX_RESENDS = 100
_MAX_ERASURES_LISTED = 3000  # So that the response stays within what a dashboard takes.


@dataclass(frozen=True)
class SessionContext:
    """The parts of the kiosk that outlive any one connection."""

    store: Outbox
    problems: Problems
    rollout: Receiver
    health: Callable[[], Health]
    health_interval_s: float
    audio: AudioSender | None = None
    eraser: Eraser | None = None
    clones: CloneWatch | None = None
    dangers: DangerNotices | None = None
    releases: ReleaseReceiver | None = None

    @property
    def board(self) -> str | None:
        return self.clones.board.id if self.clones else None

    def status(self, state: Literal["online", "offline"], **more: Any) -> Status:
        return Status(kiosk=self.store.kiosk, state=state, board=self.board, **more)


class Session:
    """Runs one connection to the broker, from subscribing to saying goodbye."""

    def __init__(
        self, link: BrokerConnection, kiosk: SessionContext, stop: threading.Event
    ) -> None:
        self._link = link
        self._kiosk = kiosk
        self._stop = stop
        self._id = kiosk.store.kiosk
        self._in_flight: dict[int, Change] = {}
        self._accepted: list[str] = []
        self._refusal: str | None = None
        self._last_ack_s = 0.0
        self._paused_until_s = 0.0
        self._resends: list[Resending] = []
        self._resending: Resending | None = None  # Whose batch is in flight, if not the outbox's.
        self._health_due_s = 0.0
        self._subscription: int | None = None
        self._audio_in_flight: int | None = None
        self._dangers_sent: dict[str, DangerNotice] = {}

    def run(self) -> None:
        """Serve until told to stop. Raises LinkError when the connection is lost."""
        # Subscribing comes first: the dashboard answers `online` with the commands it has kept.
        self._subscription = self._link.subscribe(topic(self._id, "command"))
        self._publish_status(self._kiosk.status("online"))
        try:
            while not self._stop.is_set():
                self._send()
                wait_s = max(0.0, min(_TICK_S, self._health_due_s - time.monotonic()))
                if self._kiosk.audio:
                    wait_s = min(wait_s, self._kiosk.audio.wait_s)
                with contextlib.suppress(queue.Empty):
                    self._handle(self._link.events.get(timeout=wait_s))
        finally:
            self._kiosk.store.mark_delivered(self._accepted)
            if self._kiosk.audio:
                self._kiosk.audio.disconnected()
        self._publish_health()
        goodbye = self._publish_status(self._kiosk.status("offline", reason="stopped"))
        self._link.close(politely=self._link.wait_for(goodbye, 2.0) is not None)

    def wake(self) -> None:
        """There is a new message or response. Any thread may call this."""
        self._link.events.put(None)

    def health_changed(self) -> None:
        self._health_due_s = 0.0
        self.wake()

    def _send(self) -> None:
        now_s = time.monotonic()
        self._send_dangers()
        if now_s >= self._health_due_s:
            self._publish_health()
        responses = self._kiosk.rollout.responses()
        if releases := self._kiosk.releases:
            is_free = not (self._in_flight or self._kiosk.store.backlog)
            responses += releases.responses(link_is_free=is_free)
        for response in responses:
            self._link.publish(topic(self._id, "response"), response.to_json())
        if self._in_flight:
            if now_s - self._last_ack_s > ACK_TIMEOUT_S:
                raise LinkError("the broker has stopped acknowledging messages")
            return
        self._last_ack_s = now_s
        self._resending = None
        batch = []
        if self._kiosk.store.backlog and now_s >= self._paused_until_s:
            batch = self._kiosk.store.pending(BATCH)
        for message in batch or self._next_resend_batch():
            kind = cast(Kind, message.kind)
            self._in_flight[self._link.publish(topic(self._id, kind), message.payload)] = message
        if not (self._in_flight or self._kiosk.store.backlog):
            self._send_audio()

    def _send_dangers(self) -> None:
        """Publish new danger notices, ahead of any backlog. Each connection sends them again."""
        current = self._kiosk.dangers.current if self._kiosk.dangers else {}
        for exam_id, notice in current.items():
            is_new = self._dangers_sent.get(exam_id) is not notice
            if is_new and exam_id not in self._kiosk.store.erased.ids:
                self._link.publish(topic(self._id, "response"), notice.to_json())
        self._dangers_sent = current

    def _send_audio(self) -> None:
        """Publish one message of sound, and no more: a new result has to wait behind it."""
        audio = self._kiosk.audio
        if audio and self._audio_in_flight is None and (message := audio.next_message()):
            self._audio_in_flight = self._link.publish(topic(self._id, "audio"), message)

    def _handle(self, event: Event) -> None:
        if isinstance(event, Closed):
            raise LinkError(f"the connection to the broker was lost ({event.reason})")
        if isinstance(event, Ack):
            self._acknowledged(event)
        elif event is not None:
            try:
                self._obey(event)
            except Exception:
                log.exception("a command failed")

    def _acknowledged(self, ack: Ack) -> None:
        self._last_ack_s = time.monotonic()
        if ack.mid == self._subscription:
            self._subscription = None
            if ack.refusal:
                log.warning("the broker will not pass on commands (%s)", ack.refusal)
        if ack.mid == self._audio_in_flight and self._kiosk.audio:
            self._audio_in_flight = None
            if ack.refusal:
                self._kiosk.audio.refused(ack.refusal)
        message = self._in_flight.pop(ack.mid, None)
        if message is None:
            return
        if ack.refusal:
            self._refusal = ack.refusal
        elif not self._resending:
            self._accepted.append(message.id)
        if not self._in_flight:
            self._end_batch()

    def _end_batch(self) -> None:
        accepted, refusal = self._accepted, self._refusal
        self._accepted, self._refusal = [], None
        if self._resending:
            if refusal:
                self._end_resend(self._resending, "failed", f"the broker refused it ({refusal})")
            return
        self._kiosk.store.mark_delivered(accepted)
        if refusal:
            self._kiosk.problems.report(
                "publish_refused",
                f"the broker refuses results from {self._id} ({refusal}); they are kept here. "
                "Check that the kiosk ID is the one that was enrolled",
            )
            if not accepted:
                self._paused_until_s = time.monotonic() + REFUSED_PAUSE_S
        else:
            self._kiosk.problems.clear("publish_refused")
        if not self._kiosk.store.backlog:
            self._health_due_s = 0.0  # It tells the dashboard how far its numbers should reach.

    def _obey(self, payload: bytes) -> None:
        releases = self._kiosk.releases
        if releases and releases.is_on_trial:
            return  # Going back would undo it. The dashboard repeats it at the next connection.
        try:
            command = parse_command(payload)
        except ValueError as error:
            self._reject(payload, error)
            return
        match command:
            case Resend():
                self._resend(command)
            case Erase():
                self._erase(command)
            case AudioReceipt():
                if self._kiosk.audio and self._kiosk.audio.take(command):
                    self._health_due_s = min(self._health_due_s, time.monotonic() + _TICK_S)
            case CloneNotice():
                if self._kiosk.clones:
                    self._kiosk.clones.take(command)
            case InstallRelease():
                if releases:
                    releases.offer(command)
            case ModelChunk() if releases and releases.receive(command):
                pass
            case _:
                self._kiosk.rollout.obey(command)

    def _erase(self, command: Erase) -> None:
        eraser = self._kiosk.eraser
        if fault := eraser.erase(command.records) if eraser else "this kiosk can't erase":
            self._respond(command.id, "erase", "accepted", fault)  # Not final, so it is repeated.
        else:
            erased = sorted(self._kiosk.store.erased.ids)[:_MAX_ERASURES_LISTED]
            self._respond(command.id, "erase", "succeeded", erased=erased)

    def _resend(self, command: Resend) -> None:
        if command.board not in (None, self._kiosk.board):
            return
        if len(self._resends) >= _MAX_RESENDS:
            self._respond(command.id, "resend", "failed", "too many resends are waiting")
        else:
            if all(waiting.id != command.id for waiting in self._resends):
                self._resends.append(Resending(command, self._kiosk.store))
            self._respond(command.id, "resend", "accepted")

    def _reject(self, payload: bytes, error: ValueError) -> None:
        detail = str(error)
        if isinstance(error, ValidationError):
            first = error.errors(include_input=False)[0]
            detail = f"{'.'.join(map(str, first['loc'])) or 'command'}: {first['msg']}"
        log.warning("refused a command: %r", detail[:300])
        # With no usable ID there is nothing to address an answer to.
        with contextlib.suppress(ValueError, LookupError, TypeError, RecursionError):
            fields = json.loads(payload)
            self._respond(fields["id"], str(fields.get("action"))[:40], "failed", detail[:300])

    def _next_resend_batch(self) -> list[Change]:
        while self._resends:
            resending = self._resends[0]
            try:
                if batch := resending.next_batch(BATCH):
                    self._resending = resending
                    return batch
            except Unavailable:
                self._end_resend(resending, "failed", "the kiosk can't read its database")
            else:
                detail = f"sent {resending.sent} again"
                self._end_resend(resending, "succeeded", detail, missing=resending.missing)
        return []

    def _end_resend(self, resending: Resending, state: State, detail: str, **more: Any) -> None:
        self._resends.remove(resending)
        who = {"board": self._kiosk.board, "series": self._kiosk.store.progress().series}
        self._respond(resending.id, "resend", state, detail, **who, **more)

    def _respond(self, id_: str, action: str, state: State, detail: str = "", **more: Any) -> None:
        response = Response(
            id=id_, kiosk=self._id, action=action, state=state, detail=detail, **more
        )
        self._link.publish(topic(self._id, "response"), response.to_json())

    def _publish_health(self) -> None:
        self._health_due_s = time.monotonic() + self._kiosk.health_interval_s
        try:
            # Retained, so that a dashboard that connects later still learns of a lost tail.
            report = self._kiosk.health().to_json()
            self._link.publish(topic(self._id, "health"), report, retain=True)
        except Exception:
            log.exception("can't report health")  # Results matter more: carry on.

    def _publish_status(self, status: Status) -> int:
        return self._link.publish(topic(self._id, "status"), status.to_json(), retain=True)

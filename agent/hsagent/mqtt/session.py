"""What the kiosk does while connected: drain the outbox, obey commands, and report its health."""

import contextlib
import json
import logging
import queue
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, cast

from pydantic import ValidationError

from hsagent.messages.commands import Resend, Response, State, parse_command
from hsagent.messages.telemetry import Health, Status
from hsagent.messages.topics import Kind, topic
from hsagent.models.updates.receiver import Receiver
from hsagent.mqtt.connection import Ack, BrokerConnection, Closed, Event, LinkError
from hsagent.mqtt.resend import Resending
from hsagent.outbox.changes import Change
from hsagent.outbox.queue import Outbox
from hsagent.outbox.writer import Unavailable
from hsagent.problems import Problems

log = logging.getLogger(__name__)

BATCH = 20  # Mosquitto's default limit on messages in flight.
REFUSED_PAUSE_S = 60.0
ACK_TIMEOUT_S = 180.0
_TICK_S = 5.0
_MAX_RESENDS = 100


@dataclass(frozen=True)
class SessionContext:
    """The parts of the kiosk that outlive any one connection."""

    store: Outbox
    problems: Problems
    rollout: Receiver
    health: Callable[[], Health]
    health_interval_s: float


class Session:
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
        self._heard_s = 0.0
        self._paused_until_s = 0.0
        self._resends: list[Resending] = []
        self._resending: Resending | None = None  # Whose batch is in flight, if not the outbox's.
        self._health_due_s = 0.0
        self._subscription: int | None = None

    def run(self) -> None:
        """Returns when told to stop, and raises LinkError when the connection is lost."""
        # Subscribing comes first: the dashboard answers `online` with the commands it has kept.
        self._subscription = self._link.subscribe(topic(self._id, "command"))
        self._publish_status(Status(kiosk=self._id, state="online"))
        try:
            while not self._stop.is_set():
                self._send()
                wait_s = max(0.0, min(_TICK_S, self._health_due_s - time.monotonic()))
                with contextlib.suppress(queue.Empty):
                    self._handle(self._link.events.get(timeout=wait_s))
        finally:
            self._kiosk.store.mark_delivered(self._accepted)
        self._publish_health()
        goodbye = self._publish_status(Status(kiosk=self._id, state="offline", reason="stopped"))
        self._link.close(politely=self._link.wait_for(goodbye, 2.0) is not None)

    def wake(self) -> None:
        """There is a new message or response. Any thread may call this."""
        self._link.events.put(None)

    def health_changed(self) -> None:
        self._health_due_s = 0.0
        self.wake()

    def _send(self) -> None:
        now_s = time.monotonic()
        if now_s >= self._health_due_s:
            self._publish_health()
        for response in self._kiosk.rollout.responses():
            self._link.publish(topic(self._id, "response"), response.to_json())
        if self._in_flight:
            if now_s - self._heard_s > ACK_TIMEOUT_S:
                raise LinkError("the broker has stopped acknowledging messages")
            return
        self._heard_s = now_s
        self._resending = None
        batch = []
        if self._kiosk.store.backlog and now_s >= self._paused_until_s:
            batch = self._kiosk.store.pending(BATCH)
        for message in batch or self._next_resend_batch():
            kind = cast(Kind, message.kind)
            self._in_flight[self._link.publish(topic(self._id, kind), message.payload)] = message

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
        self._heard_s = time.monotonic()
        if ack.mid == self._subscription:
            self._subscription = None
            if ack.refusal:
                log.warning("the broker will not pass on commands (%s)", ack.refusal)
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
        try:
            command = parse_command(payload)
        except ValueError as error:
            self._reject(payload, error)
            return
        if not isinstance(command, Resend):
            self._kiosk.rollout.obey(command)
        elif len(self._resends) >= _MAX_RESENDS:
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
        self._respond(resending.id, "resend", state, detail, **more)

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

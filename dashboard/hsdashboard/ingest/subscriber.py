"""One connection that takes messages in batches, and acknowledges each once it is committed."""

import logging
import math
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

from sqlalchemy import Engine
from sqlalchemy.exc import SQLAlchemyError

from hsagent.messages.topics import every_kiosk, topic
from hsdashboard.broker_client import BrokerClient
from hsdashboard.ingest.batch import store_batch
from hsdashboard.ingest.parsing import LIVE_WITHIN, Arrival

BATCH = 2000
GATHER_S = 0.25  # The longest that a message waits for others to share its commit.
CHECK_QUEUE_EVERY_S = 60.0

log = logging.getLogger(__name__)


class Subscriber:
    """Stores what a connection's topic filters bring."""

    def __init__(
        self, engine: Engine, link: BrokerClient, filters: Sequence[str], batch: int = BATCH
    ) -> None:
        self._engine = engine
        self._link = link
        self._filters = filters
        self._batch = batch
        link.on_connect = self._subscribe
        link.client.on_subscribe = self._subscribed
        link.client.on_unsubscribe = self._unsubscribed
        link.deliver_to(self._take)
        self._arrivals: list[Arrival] = []
        self._owed: list[tuple[int, int]] = []  # The packet ID and QoS of each acknowledgement.
        self._fault: str | None = None
        self._when_granted: dict[int | None, Callable[[], None]] = {}  # By packet ID.
        self._refused = False
        self._queue_check: tuple[int | None, float] | None = None  # Its packet ID and time.
        self._queue_empty_s = -math.inf  # When the broker last had nothing waiting for us.
        self.subscribed = threading.Event()

    @property
    def fault(self) -> str | None:
        """Why nothing is being stored, if that is so."""
        return self._link.fault or self._fault

    @property
    def has_started(self) -> bool:
        """Whether it is in its usual working state, or never will be."""
        return self.subscribed.is_set() or self._refused

    def run(self, stop: threading.Event) -> None:
        # To stop halfway through a fresh start would leave no session on the broker.
        while not stop.is_set() or self._link.starting_afresh:
            self._gather(stop)
            if self._arrivals and not self._commit():
                stop.wait(1)
            if not (self._arrivals or self._link.fault):
                self._between_batches()
                self._check_queue()
        self._link.close()

    def _between_batches(self) -> None:
        """Called while connected, with all that has arrived acknowledged."""

    def _check_queue(self) -> None:
        """Ask the broker something harmless. If its answer is the next thing, it has no queue."""
        due = time.monotonic() > self._queue_empty_s + CHECK_QUEUE_EVERY_S
        if due and self._queue_check is None and self.subscribed.is_set():
            packet_id = self._link.client.unsubscribe(every_kiosk("command"))[1]
            self._queue_check = packet_id, time.monotonic()

    def _unsubscribed(self, _client: Any, _data: Any, id_: int, _reasons: Any, _more: Any) -> None:
        if self._queue_check and self._queue_check[0] == id_:
            self._queue_empty_s, self._queue_check = self._queue_check[1], None

    def _gather(self, stop: threading.Event) -> None:
        """Read until the broker pauses, so that batches grow with the load."""
        deadline = time.monotonic() + GATHER_S
        timeout_s = 0.0 if self._arrivals else GATHER_S
        while True:
            before = len(self._arrivals)
            if not self._link.pump(timeout_s, stop):
                # The packet IDs died with the connection. What we hold is still worth storing,
                # as the broker may not have kept it.
                self._owed.clear()
                return
            held = before
            while held < (held := len(self._arrivals)) < self._batch:
                self._link.client.loop_read()  # Quicker than `pump`, which notices any fault.
            if held == before or held >= self._batch or time.monotonic() > deadline:
                return
            # Under MQTT 3.1.1 the broker soon stops for our acknowledgements.
            timeout_s = 0.02 if self._link.mqtt5 else 0.002

    def _commit(self) -> bool:
        try:
            replies = store_batch(self._engine, self._arrivals)
        except SQLAlchemyError as error:
            cause = str(getattr(error, "orig", None) or error).splitlines()[0]
            if not self._fault:
                log.warning("the database failed, so messages wait on the broker: %s", cause)
            self._fault = f"the database failed: {cause}"
            return False
        for packet_id, qos in self._owed:
            self._link.client.ack(packet_id, qos)
        for kiosk, command in replies:
            self._link.client.publish(topic(kiosk, "command"), command.to_json(), 1)
        self._arrivals, self._owed, self._fault = [], [], None
        return True

    def _subscribe(self) -> None:
        """Subscribe at every connection, since the broker may have lost our session."""
        self._queue_check = None
        self._when_granted.clear()
        self._ask(self._now_subscribed)

    def _now_subscribed(self) -> None:
        self.subscribed.set()

    def _ask(self, then: Callable[[], None]) -> None:
        packet_id = self._link.client.subscribe([(name, 1) for name in self._filters])[1]
        self._when_granted[packet_id] = then

    def _subscribed(self, _client: Any, _data: Any, id_: int, reasons: Any, _more: Any) -> None:
        then = self._when_granted.pop(id_, None)
        if any(reason.is_failure for reason in reasons):
            self._link.fault = "the broker refused our subscription: check its access rules"
            self._refused = True
            log.error("%s for %s", self._link.fault, ", ".join(self._filters))
        elif then:
            then()

    def _take(self, name: str, payload: bytes, retained: bool, packet_id: int, qos: int) -> None:
        self._queue_check = None
        live = time.monotonic() < self._queue_empty_s + LIVE_WITHIN.seconds
        self._arrivals.append(Arrival(name, payload, retained, live=live))
        self._owed.append((packet_id, qos))

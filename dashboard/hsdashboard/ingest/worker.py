"""Takes messages from the broker, and acknowledges each only once it is committed."""

import logging
import threading
import time
from typing import Any

from paho.mqtt.client import MQTTMessage
from sqlalchemy import Engine, select
from sqlalchemy.exc import SQLAlchemyError

from hsagent.messages.broker import Broker
from hsagent.messages.topics import every_kiosk
from hsdashboard.broker_client import BrokerClient
from hsdashboard.ingest.batch import store_batch
from hsdashboard.ingest.parsing import MODELS, Arrival
from hsdashboard.store.tables import installation

BATCH = 1000
GATHER_S = 0.25  # The longest that a message waits for others to share its commit.

log = logging.getLogger(__name__)


def client_prefix(engine: Engine) -> str:
    """Names this database's sessions on the broker.

    It is random because Mosquitto lets any client join a shared subscription whose name it knows.
    """
    with engine.connect() as connection:
        return f"hsdashboard:{connection.execute(select(installation.c.id)).scalar_one()}"


class Worker:
    """With PostgreSQL, workers of different names share the fleet's messages between them."""

    def __init__(self, engine: Engine, broker: Broker, name: str = "main") -> None:
        self._engine = engine
        prefix = client_prefix(engine)
        self._shared = shared = engine.dialect.name == "postgresql"
        # Every worker takes every status. A shared subscription gets no retained ones, and would
        # let one worker's `offline` overtake another's `online`.
        self._filters = [
            (f"$share/{prefix}/" if shared and kind != "status" else "") + every_kiosk(kind)
            for kind in MODELS
        ]
        self._link = BrokerClient(broker, f"{prefix}:ingest:{name}", mqtt5=shared, persistent=True)
        self._link.on_connect = self._subscribe
        self._link.client.on_subscribe = self._subscribed
        self._link.client.on_message = self._take
        self._arrivals: list[Arrival] = []
        self._owed: list[tuple[int, int]] = []  # The packet ID and QoS of each acknowledgement.
        self._fault: str | None = None
        self.subscribed = threading.Event()

    @property
    def fault(self) -> str | None:
        """Why nothing is being stored, if that is so."""
        return self._link.fault or self._fault

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            self._gather(stop)
            if self._arrivals and not self._commit():
                stop.wait(1)
        self._link.close()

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
            if len(self._arrivals) in (before, BATCH) or time.monotonic() > deadline:
                return
            timeout_s = 0.002

    def _commit(self) -> bool:
        try:
            store_batch(self._engine, self._arrivals)
        except SQLAlchemyError as error:
            cause = str(getattr(error, "orig", None) or error).splitlines()[0]
            if not self._fault:
                log.warning("the database failed, so messages wait on the broker: %s", cause)
            self._fault = f"the database failed: {cause}"
            return False
        for packet_id, qos in self._owed:
            self._link.client.ack(packet_id, qos)
        self._arrivals, self._owed, self._fault = [], [], None
        return True

    def _subscribe(self) -> None:
        # At every connection, since the broker may have lost our session.
        client = self._link.client
        client.subscribe([(topic_filter, 1) for topic_filter in self._filters])
        if self._shared:
            # Fetches each kiosk's retained health, which shows what such a loss took with it.
            client.subscribe(every_kiosk("health"), 1)
            client.unsubscribe(every_kiosk("health"))

    def _subscribed(self, _client: Any, _data: Any, _id: int, reasons: Any, _more: Any) -> None:
        if any(reason.is_failure for reason in reasons):
            self._link.fault = "the broker refused our subscription: check its access rules"
            log.error(self._link.fault)
        else:
            self.subscribed.set()

    def _take(self, _client: Any, _data: Any, message: MQTTMessage) -> None:
        self._arrivals.append(Arrival(message.topic, bytes(message.payload), bool(message.retain)))
        self._owed.append((message.mid, message.qos))

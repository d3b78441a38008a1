"""An ingest worker. The one named `main` also takes the sound, and runs the backstop."""

import logging
import threading

from sqlalchemy import Engine, select

from hsagent.messages.broker import Broker
from hsagent.messages.topics import every_kiosk
from hsdashboard.broker_client import BrokerClient
from hsdashboard.ingest.backstop import Backstop
from hsdashboard.ingest.parsing import MODELS
from hsdashboard.ingest.subscriber import BATCH as BATCH
from hsdashboard.ingest.subscriber import GATHER_S as GATHER_S
from hsdashboard.ingest.subscriber import Subscriber
from hsdashboard.jobs import side_by_side
from hsdashboard.store.tables import installation

AUDIO_BATCH = 50  # Small, since results wait for SQLite's one writer.

log = logging.getLogger(__name__)


def client_prefix(engine: Engine) -> str:
    """Names this database's sessions on the broker.

    It is random because Mosquitto lets any client join a shared subscription whose name it knows.
    """
    with engine.connect() as connection:
        return f"hsdashboard:{connection.execute(select(installation.c.id)).scalar_one()}"


class Worker(Subscriber):
    """Stores the fleet's messages.

    With PostgreSQL, workers of different names share the fleet's messages between them.
    """

    def __init__(self, engine: Engine, broker: Broker, name: str = "main") -> None:
        prefix = client_prefix(engine)
        self._shared = shared = engine.dialect.name == "postgresql"
        # Every worker takes every status. A shared subscription gets no retained ones, and would
        # let one worker's `offline` overtake another's `online`.
        filters = [
            (f"$share/{prefix}/" if shared and kind != "status" else "") + every_kiosk(kind)
            for kind in MODELS
        ]
        link = BrokerClient(broker, f"{prefix}:ingest:{name}", mqtt5=shared, persistent=True)
        super().__init__(engine, link, filters)
        self._renewal: threading.Event | None = None
        self._granted = False
        self._others: list[Subscriber] = []
        if name == "main":
            # Its own connection, so that no result queues behind sound. The broker need keep
            # none of it, as kiosks offer their sound until they have a receipt.
            link = BrokerClient(broker, f"{prefix}:audio", mqtt5=shared, persistent=False)
            self._others.append(Subscriber(engine, link, [every_kiosk("audio")], AUDIO_BATCH))
        if name == "main" and shared:
            link = BrokerClient(broker, f"{prefix}:backstop", mqtt5=True, persistent=True)
            self._others.append(Backstop(engine, link, self._renew))

    def run(self, stop: threading.Event) -> None:
        side_by_side(stop, super().run, *(other.run for other in self._others))

    def _renew(self) -> threading.Event:
        """Ask, from any thread, to subscribe anew. The event is set once the broker agrees."""
        self._renewal = granted = threading.Event()
        return granted

    def _between_batches(self) -> None:
        if (renewal := self._renewal) and not renewal.is_set() and not self._when_granted:
            self._ask(renewal.set)
        if self._granted and all(other.has_started for other in self._others):
            self.subscribed.set()

    def _now_subscribed(self) -> None:
        self._granted = True

    def _subscribe(self) -> None:
        super()._subscribe()
        if self._shared:
            # Fetches each kiosk's retained health, which shows what a lost session took with it.
            self._link.client.subscribe(every_kiosk("health"), 1)
            self._link.client.unsubscribe(every_kiosk("health"))

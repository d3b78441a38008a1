"""The thread that keeps a connection to the broker, however often it is lost."""

import logging
import random
import threading
import time
from typing import Literal

from hsagent.errors import UserError
from hsagent.messages.broker import Broker
from hsagent.messages.topics import topic
from hsagent.mqtt.connection import BrokerConnection, LinkError, Refused, connect
from hsagent.mqtt.session import Session, SessionContext
from hsagent.settings.schema import BrokerSettings

log = logging.getLogger(__name__)

Network = Literal["local", "connecting", "online", "offline"]
FIRST_RETRY_S = 0.5
LONGEST_RETRY_S = 60.0
TURN_S = 10.0  # Long enough for the dashboard to ask a clone for what is missing.
_STEADY_S = 30.0


class Publisher:
    def __init__(self, broker: Broker, settings: BrokerSettings, kiosk: SessionContext) -> None:
        self.network: tuple[Network, str] = ("connecting", broker.url)
        self._broker = broker
        self._settings = settings
        self._kiosk = kiosk
        self._session: Session | None = None
        self._online_since_s = 0.0
        self._stop = threading.Event()
        self._retry_now = threading.Event()
        self._thread = threading.Thread(target=self._run, name="publisher", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def wake(self) -> None:
        """Something is waiting to go: send it, or try at once to connect."""
        self._retry_now.set()
        if session := self._session:
            session.wake()

    @property
    def sending_audio(self) -> bool:
        return bool(self._session and self._kiosk.audio and self._kiosk.audio.busy)

    def health_changed(self) -> None:
        if session := self._session:
            session.health_changed()

    def stop(self) -> None:
        self._stop.set()
        self.wake()
        # A name look-up or a connection attempt can't be interrupted, and holds nothing of value.
        self._thread.join(8.0 if self._session else 0.5)

    def _run(self) -> None:
        retry_s = FIRST_RETRY_S
        while not self._stop.is_set():
            started_s = time.monotonic()
            try:
                self._serve()
                return
            except (LinkError, UserError) as error:
                fault = str(error)
            except Exception as error:
                fault = f"internal error: {error!r}"
                if self.network[1] != fault:
                    log.exception("the publisher failed, and will start again")
            if self.network[0] == "online" and time.monotonic() - started_s > _STEADY_S:
                retry_s = FIRST_RETRY_S
            self._retry_now.clear()  # Before the backlog is read, so that no new result is missed.
            wait_s = retry_s
            if self.network[0] == "online" and self._gives_way():
                wait_s = max(retry_s, self._settings.health_interval_s)
            self._become("offline", fault)
            if not self._stop.is_set():
                # The jitter spreads out a fleet that lost its broker all at once.
                self._retry_now.wait(wait_s * random.uniform(0.5, 1.0))
            retry_s = min(2 * retry_s, LONGEST_RETRY_S)

    def _gives_way(self) -> bool:
        """Whether to stay offline, as a clone that has had its turn and has nothing to send.

        A broker that names clients by their certificates admits one of two clones at a time, so
        they would otherwise drop each other for ever.
        """
        clones = self._kiosk.clones
        had_turn = time.monotonic() - self._online_since_s >= TURN_S
        return bool(clones and clones.has_clone and had_turn and not self._kiosk.store.backlog)

    def _connect(self) -> BrokerConnection:
        kiosk, clones = self._kiosk.store.kiosk, self._kiosk.clones
        will = topic(kiosk, "status"), self._kiosk.status("offline", reason="lost").to_json()
        client_id = clones.board.client_id(kiosk) if clones else kiosk
        try:
            return connect(self._broker, self._settings, client_id, will)
        except Refused:
            if client_id == kiosk:
                raise
        return connect(self._broker, self._settings, kiosk, will)  # It may insist on this ID.

    def _serve(self) -> None:
        link = self._connect()
        try:
            self._session = Session(link, self._kiosk, self._stop)
            self._online_since_s = time.monotonic()
            self._become("online", self._broker.url)
            self._session.run()
        finally:
            self._session = None
            link.close()

    def _become(self, network: Network, detail: str) -> None:
        if self.network != (network, detail):  # Weeks offline must not fill the log.
            self.network = (network, detail)
            if network == "online":
                log.info("connected to %s", detail)
            else:
                log.warning("%s. Results are kept until it is back", detail)

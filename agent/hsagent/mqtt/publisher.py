"""The thread that keeps a connection to the broker, however often it is lost."""

import logging
import random
import threading
import time
from typing import Literal

from hsagent.errors import UserError
from hsagent.messages.broker import Broker
from hsagent.messages.telemetry import Status
from hsagent.messages.topics import topic
from hsagent.mqtt.connection import LinkError, connect
from hsagent.mqtt.session import Session, SessionContext
from hsagent.settings.schema import BrokerSettings

log = logging.getLogger(__name__)

Network = Literal["local", "connecting", "online", "offline"]
FIRST_RETRY_S = 0.5
LONGEST_RETRY_S = 60.0
_STEADY_S = 30.0


class Publisher:
    def __init__(self, broker: Broker, settings: BrokerSettings, kiosk: SessionContext) -> None:
        self.network: tuple[Network, str] = ("connecting", broker.url)
        self._broker = broker
        self._settings = settings
        self._kiosk = kiosk
        self._session: Session | None = None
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
            self._become("offline", fault)
            self._retry_now.clear()
            if not self._stop.is_set():
                # The jitter spreads out a fleet that lost its broker all at once.
                self._retry_now.wait(retry_s * random.uniform(0.5, 1.0))
            retry_s = min(2 * retry_s, LONGEST_RETRY_S)

    def _serve(self) -> None:
        kiosk = self._kiosk.store.kiosk
        will = topic(kiosk, "status"), Status(kiosk=kiosk, state="offline", reason="lost").to_json()
        link = connect(self._broker, self._settings, kiosk, will)
        try:
            self._session = Session(link, self._kiosk, self._stop)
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

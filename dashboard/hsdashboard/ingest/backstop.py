"""Catches what a shared subscription misses.

Mosquitto saves plain subscriptions over a restart, but not shared ones. What it accepts before a
worker has subscribed again would therefore reach nobody.
"""

import threading
from collections.abc import Callable

from sqlalchemy import Engine

from hsagent.messages.topics import every_kiosk
from hsdashboard.broker_client import BrokerClient
from hsdashboard.ingest.subscriber import Subscriber


class Backstop(Subscriber):
    """A plain subscription to every result and exam.

    After each connection it stores all that it gets. Once the shared subscription is known to
    stand and its own queue has run dry, it only acknowledges.
    """

    def __init__(
        self, engine: Engine, link: BrokerClient, renew_shared: Callable[[], threading.Event]
    ) -> None:
        super().__init__(engine, link, [every_kiosk("result"), every_kiosk("exam")])
        self._renew_shared = renew_shared
        self._shared_stands = threading.Event()
        self._stored_batches = 0
        self._caught_up = False

    def _now_subscribed(self) -> None:
        """It has not started until it has caught up."""

    def _subscribe(self) -> None:
        self._caught_up = False
        self._shared_stands = self._renew_shared()
        super()._subscribe()

    def _commit(self) -> bool:
        if self._caught_up:
            self._arrivals.clear()
        self._stored_batches += 1
        return super()._commit()

    def _between_batches(self) -> None:
        if self._caught_up or self._when_granted or not self._shared_stands.is_set():
            return
        asked_after = self._stored_batches

        def answered() -> None:
            # The broker had room to send, and sent nothing before its answer: its queue is empty.
            if self._stored_batches == asked_after and not self._arrivals:
                self._caught_up = True
                self.subscribed.set()

        self._ask(answered)

"""Catches what a shared subscription misses.

Mosquitto saves plain subscriptions over a restart, but not shared ones. What it accepts before a
worker has subscribed again would therefore reach nobody.
"""

import threading
import time
from collections.abc import Callable

from sqlalchemy import Engine

from hsagent.messages.topics import every_kiosk
from hsdashboard.broker_client import BrokerClient
from hsdashboard.ingest.subscriber import Subscriber

EMPTY_EVERY_S = 30.0


class Backstop(Subscriber):
    """A plain subscription to every result and exam.

    After a break in its connection it stores all that it gets, until the shared subscription is
    known to stand and its own queue has run dry. From then on the workers get everything, so it
    acknowledges nothing, which stops the flow, and has the broker empty its queue now and then.
    """

    def __init__(
        self, engine: Engine, link: BrokerClient, renew_shared: Callable[[], threading.Event]
    ) -> None:
        super().__init__(engine, link, [every_kiosk("result"), every_kiosk("exam")])
        self._renew_shared = renew_shared
        self._shared_stands = threading.Event()
        self._stored_batches = 0
        self._caught_up = False
        self._empty_at_s: float | None = None

    def _now_subscribed(self) -> None:
        """Do nothing, since the backstop has not started until it has caught up."""

    def _subscribe(self) -> None:
        self._empty_at_s = None
        if self._link.was_broken:
            self._caught_up = False
            self._shared_stands = self._renew_shared()
        super()._subscribe()

    def _commit(self) -> bool:
        if not self._caught_up:
            self._stored_batches += 1
            return super()._commit()
        self._arrivals, self._owed = [], []
        self._empty_at_s = self._empty_at_s or time.monotonic() + EMPTY_EVERY_S
        return True

    def _between_batches(self) -> None:
        if self._when_granted:
            return
        if not self._caught_up:
            if self._shared_stands.is_set():
                self._ask_if_dry()
        elif self._empty_at_s and time.monotonic() > self._empty_at_s:
            # The answer shows that the broker has not restarted behind a dead connection.
            self._empty_at_s = None
            self._ask(self._link.start_afresh)

    def _ask_if_dry(self) -> None:
        asked_after = self._stored_batches

        def answered() -> None:
            # The broker had room to send, and sent nothing before its answer.
            if self._stored_batches == asked_after and not self._arrivals:
                self._caught_up = True
                self.subscribed.set()

        self._ask(answered)

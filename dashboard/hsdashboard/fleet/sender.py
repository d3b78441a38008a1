"""Publishes the commands that are due, asks for what is missing, and runs the housekeeping."""

import json
import logging
import threading
import time
from functools import lru_cache, partial
from typing import Any

from sqlalchemy import Engine, Row, bindparam, select, update
from sqlalchemy.exc import SQLAlchemyError

from hsagent.messages.broker import Broker
from hsagent.messages.commands import InstallRelease, Resend, chunk_at
from hsagent.messages.package import Package
from hsagent.messages.topics import topic
from hsdashboard.broker_client import BrokerClient
from hsdashboard.fleet.commands import ask_again, retry_delay
from hsdashboard.fleet.housekeeping import keep_house
from hsdashboard.fleet.releases import release_chunk
from hsdashboard.fleet.rollout import load_package
from hsdashboard.ingest.worker import client_prefix
from hsdashboard.jobs import side_by_side
from hsdashboard.store.kiosks import lock_kiosks
from hsdashboard.store.tables import commands, now, series

ROUND_S = 0.25
PER_ROUND = 100  # At 44 kB a chunk, this also caps a roll-out's use of the network.

log = logging.getLogger(__name__)


class Sender:
    """Publishes each command until its kiosk has finished it, so none depends on one message."""

    def __init__(self, engine: Engine, broker: Broker) -> None:
        self._engine = engine
        mqtt5 = engine.dialect.name == "postgresql"
        self._link = BrokerClient(
            broker, f"{client_prefix(engine)}:send", mqtt5=mqtt5, persistent=False
        )
        self._link.client.max_queued_messages_set(10 * PER_ROUND)
        self._package = lru_cache(maxsize=4)(self._load_package)

    def run(self, stop: threading.Event) -> None:
        side_by_side(stop, self._send, partial(keep_house, self._engine))

    def _send(self, stop: threading.Event) -> None:
        next_round = 0.0
        while not stop.is_set():
            self._link.pump(ROUND_S, stop)
            if self._link.fault or time.monotonic() < next_round:
                continue
            next_round = time.monotonic() + ROUND_S
            try:
                self._ask_for_gaps()
                for row in self._claim_due():
                    self._link.client.publish(topic(row.kiosk, "command"), self._payload(row), 1)
            except SQLAlchemyError as error:
                log.warning("commands wait for the database: %s", str(error).splitlines()[0])
                next_round += 10
        self._link.close()

    def _ask_for_gaps(self) -> None:
        overdue = select(series.c.kiosk).where(series.c.ask_at <= now()).limit(PER_ROUND)
        with self._engine.begin() as connection:
            if ids := set(connection.scalars(overdue)):
                lock_kiosks(connection, ids)
                for kiosk in ids:
                    ask_again(connection, kiosk)

    def _claim_due(self) -> list[Row[Any]]:
        due = select(commands).where(commands.c.due_at <= now())
        due = due.order_by(commands.c.due_at, commands.c.number).limit(PER_ROUND)
        with self._engine.begin() as connection:
            if not (ids := {row.kiosk for row in connection.execute(due)}):
                return []
            lock_kiosks(connection, ids)
            rows = list(connection.execute(due.where(commands.c.kiosk.in_(ids))))
            claim = update(commands).where(commands.c.number == bindparam("key"))
            claim = claim.values(chunk_wanted=False, sends=commands.c.sends + 1)
            if later := [{"key": r.number, "due_at": now() + retry_delay(r.sends)} for r in rows]:
                connection.execute(claim, later)
            return rows

    def _payload(self, row: Row[Any]) -> str:
        if row.chunk_wanted and row.release:
            offer = InstallRelease.model_validate_json(row.body)
            with self._engine.connect() as connection:
                return release_chunk(connection, offer, row.offset).to_json()
        if row.chunk_wanted:
            signature = json.loads(row.body)["signed"]["signature"]
            return chunk_at(row.id, self._package(row.package, signature), row.offset).to_json()
        if row.action == "resend":
            # Set here, so that it also holds for those queued before an upgrade.
            resend = Resend.model_validate_json(row.body)
            return resend.model_copy(update={"reads_rhythm": True}).to_json()
        return row.body

    def _load_package(self, number: int, _signature: str) -> Package:
        """Read a package.

        The signature is for the cache: after a restore, a number may name another package.
        """
        with self._engine.connect() as connection:
            return load_package(connection, number)

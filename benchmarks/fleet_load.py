"""The load for benchmarks/fleet.py: a full database, and a fleet with a backlog to send."""

import selectors
import threading
import time
from datetime import timedelta
from pathlib import Path

from sqlalchemy import Engine, Table, func, insert, select, text, true

from hsagent.messages.broker import Broker
from hsagent.messages.envelope import Clock
from hsagent.messages.exam import Exam
from hsagent.messages.telemetry import Status
from hsagent.messages.topics import topic
from hsdashboard.ingest.batch import store_batch
from hsdashboard.ingest.parsing import Arrival
from hsdashboard.simulation.kiosk import SimulatedKiosk
from hsdashboard.store.clinical_tables import model_counts, monthly
from hsdashboard.store.districts import place_kiosks
from hsdashboard.store.tables import daily, kiosks, now, records, series

STORED_EXAMS = 250  # For each kiosk, with four results each.
STORED_DAYS = 90
BACKLOG_EXAMS = 15
DISTRICTS = 20
FIRST = "k0000"


def packets(kiosk: SimulatedKiosk, exams: int, days: float) -> list[tuple[str, str]]:
    """A backlog and then the health that follows it, as topics and payloads."""
    health = kiosk.health()
    for back in reversed(range(exams)):
        kiosk.examine(now() - timedelta(days=days * back / exams))
    found = []
    for message in kiosk.sent:
        message.simulated = False  # So that it takes the paths that real screening does.
        message.clock = Clock(trusted=True, boot_id=health.clock.boot_id, monotonic_s=message.seq)
        kind = "exam" if isinstance(message, Exam) else "result"
        found.append((topic(kiosk.id, kind), message.to_json()))
    return [*found, (topic(kiosk.id, "health"), kiosk.health().to_json())]


def fill(engine: Engine, size: int, exams: int = STORED_EXAMS) -> str:
    """Ingest one kiosk's history, and copy it to the others inside the database."""
    start = time.perf_counter()
    history = packets(SimulatedKiosk(FIRST), exams, STORED_DAYS)
    store_batch(engine, [Arrival(name, payload.encode()) for name, payload in history])
    with engine.begin() as connection:
        first = dict(connection.execute(select(kiosks)).mappings().one())
        connection.execute(insert(kiosks), [first | {"id": f"k{k:04}"} for k in range(1, size)])
        ids = sorted(connection.scalars(select(kiosks.c.id)))
        for district in range(DISTRICTS):
            place_kiosks(connection, ids[district::DISTRICTS], f"d{district}")
        if engine.dialect.name == "sqlite":
            connection.execute(text("PRAGMA cache_size = -500000"))
        # In order of time, so that each kiosk's rows lie scattered as they would in use.
        orders = {records: "number", daily: "day", series: "id", model_counts: "model"}
        orders[monthly] = "month"
        for table, order in orders.items():
            connection.execute(_copies(table, order))
        results = connection.scalar(select(func.sum(daily.c.recordings)))
    with engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
        if engine.dialect.name == "postgresql":
            connection.execute(text("VACUUM ANALYZE"))  # As autovacuum would have, over the months.
            connection.execute(text("CHECKPOINT"))
            size_bytes = connection.scalar(text("SELECT pg_database_size(current_database())"))
        else:
            connection.execute(text("PRAGMA wal_checkpoint(TRUNCATE)"))
            size_bytes = Path(engine.url.database).stat().st_size
    return (
        f"{engine.dialect.name}: {results} results and {results // 4} exams from {size} kiosks, "
        f"{size_bytes / 1e6:.0f} MB, filled in {time.perf_counter() - start:.0f} s"
    )


def _copies(table: Table, order: str):
    columns = {column.name: column for column in table.c if column.name != "number"}
    columns["kiosk"] = kiosks.c.id
    if table is records:
        columns["body"] = func.replace(records.c.body, FIRST, kiosks.c.id)
        columns["reference"] = records.c.reference + kiosks.c.id
    source = select(*columns.values()).select_from(table.join(kiosks, true()))
    source = source.where(table.c.kiosk == FIRST, kiosks.c.id != FIRST)
    return insert(table).from_select(list(columns), source.order_by(table.c[order]))


class Fleet:
    """Kiosks with an MQTT connection each, all driven by one thread."""

    def __init__(self, size: int, broker) -> None:
        self._broker = Broker(broker.url)
        self._clients = {}
        simulated = [SimulatedKiosk(f"k{k:04}") for k in range(size)]
        self._backlogs = {kiosk.id: packets(kiosk, BACKLOG_EXAMS, 3) for kiosk in simulated}
        self.ids = {message.id for kiosk in simulated for message in kiosk.sent}
        self.results = len(self.ids) - size * BACKLOG_EXAMS

    def connect(self) -> None:
        for kiosk in self._backlogs:
            client = self._clients[kiosk] = self._broker.client(kiosk, mqtt5=False)
            client.connect(self._broker.host, self._broker.port, keepalive=600)

    def flush_in_thread(self) -> threading.Thread:
        thread = threading.Thread(target=self._flush, daemon=True)
        thread.start()
        return thread

    def _flush(self) -> None:
        """All at once: each has paho's window of 20 messages in flight."""
        with selectors.DefaultSelector() as selector:
            for kiosk, client in self._clients.items():
                online = Status(kiosk=kiosk, state="online").to_json()
                client.publish(topic(kiosk, "status"), online, qos=1, retain=True)
                *backlog, health = self._backlogs[kiosk]
                for packet in backlog:
                    client.publish(*packet, qos=1)
                last = client.publish(*health, qos=1, retain=True)
                selector.register(client.socket(), selectors.EVENT_READ, (client, last))
            while selector.get_map():
                for key, _ in selector.select():
                    client, last = key.data
                    if client.loop_read() or client.loop_write():
                        raise ConnectionError("the broker dropped a kiosk")
                    if last.is_published():
                        selector.unregister(key.fileobj)

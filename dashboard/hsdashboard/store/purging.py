"""Clears erased rows out of the database's files, where a deletion alone leaves them readable."""

import contextlib
import json
import logging
import os
import time
from datetime import datetime
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, Engine, select, text, update
from sqlalchemy.exc import DBAPIError

from hsdashboard.store.tables import erasures, metadata, now

# Rewriting holds up ingest and the pages, which is bearable for a few seconds.
REWRITTEN_UP_TO_BYTES = 500_000_000
_PERSONAL_TABLES = (
    *("records", "reviews", "follow_ups", "model_answers", "monthly"),
    *("sounds", "sound_chunks", "set_aside"),
)

# Another database's snapshots keep none of our rows, but its writing transactions do.
_OLDER_TRANSACTIONS = text("""
    SELECT count(*) FROM pg_stat_activity
    WHERE pid <> pg_backend_pid() AND (
        age(backend_xid) > age(CAST(:mark AS xid))
        OR age(backend_xmin) >= age(CAST(:mark AS xid))
        AND coalesce(datname = current_database(), true)
    )
""")
_WAIT_S = 2.0

log = logging.getLogger(__name__)


def purge(engine: Engine) -> bool:
    """Finish the erasures that have been committed. False if it has to be tried again later."""
    unpurged = erasures.c.purged_at.is_(None)
    with engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
        if not (rows := connection.execute(select(erasures).where(unpurged)).all()):
            return True
        try:
            _add_to_ledger(engine, rows)
            if not (_purge_sqlite if engine.name == "sqlite" else _purge_postgresql)(connection):
                return False
        except (DBAPIError, OSError) as error:
            log.warning("erased data is still in the database's files: %s", error)
            return False
        for row in rows:
            this = update(erasures).filter_by(kiosk=row.kiosk, id=row.id)
            connection.execute(this.values(purged_at=now()))
    return True


def ledger_path(database_file: Path | str) -> Path:
    """A second list of erasures beside an SQLite file, which outlives that file's replacement."""
    return Path(f"{database_file}.erasures")


def read_ledger(database_file: Path | str) -> list[dict[str, Any]]:
    entries = []
    with contextlib.suppress(FileNotFoundError), ledger_path(database_file).open("rb") as file:
        for line in file:
            with contextlib.suppress(ValueError, LookupError, TypeError):  # Torn by a power cut.
                fields = json.loads(line)
                named = {name: fields[name] for name in ("kiosk", "id", "user_name")}
                entries.append(named | {"at": datetime.fromisoformat(fields["at"])})
    return entries


def _add_to_ledger(engine: Engine, rows: Any) -> None:
    if engine.name != "sqlite":
        return
    database_file = str(engine.url.database)
    listed = {(entry["kiosk"], entry["id"]) for entry in read_ledger(database_file)}
    flags = os.O_WRONLY | os.O_APPEND | os.O_CREAT
    with os.fdopen(os.open(ledger_path(database_file), flags, 0o600), "w") as file:
        for row in rows:
            if (row.kiosk, row.id) not in listed:
                entry = {"version": 1, "kiosk": row.kiosk, "id": row.id, "user_name": row.user_name}
                file.write("\n" + json.dumps(entry | {"at": row.at.isoformat()}))
        file.flush()
        os.fsync(file.fileno())


def _purge_sqlite(connection: Connection) -> bool:
    """Rewrite the file: `secure_delete` zeroes rows, but not copies that moving them left."""
    pages, page_bytes = (connection.scalar(text(f"PRAGMA page_{n}")) for n in ("count", "size"))
    if pages * page_bytes <= REWRITTEN_UP_TO_BYTES:
        connection.execute(text("VACUUM"))
    busy = connection.execute(text("PRAGMA wal_checkpoint(TRUNCATE)")).one()[0]
    return not busy


def _purge_postgresql(connection: Connection) -> bool:
    """Rewrite the tables, and then the statistics, which quote samples of their values."""
    if not _outlast_transactions(connection):
        return False
    # While it waits for a table, so does everyone else.
    connection.execute(text("SET lock_timeout = '2s'"))
    try:
        for table in _PERSONAL_TABLES:
            size = connection.scalar(text(f"SELECT pg_total_relation_size('{table}')"))
            connection.execute(text(f"VACUUM {'FULL' * (size <= REWRITTEN_UP_TO_BYTES)} {table}"))
            _renew_statistics(connection, table)
        if not _outlast_transactions(connection):
            return False
        connection.execute(text("VACUUM FULL pg_statistic"))
    finally:
        connection.execute(text("RESET lock_timeout"))
    return True


def _outlast_transactions(connection: Connection) -> bool:
    """Wait a little for all that began before now, such as a backup: VACUUM keeps what they see."""
    mark = connection.scalar(text("SELECT CAST(txid_current() % 4294967296 AS text)"))
    deadline_s = time.monotonic() + _WAIT_S
    while connection.scalar(_OLDER_TRANSACTIONS, {"mark": mark}):
        if time.monotonic() > deadline_s:
            return False
        time.sleep(0.05)
    return True


def _renew_statistics(connection: Connection, table: str) -> None:
    if connection.scalar(text(f"SELECT EXISTS (SELECT FROM {table})")):
        connection.execute(text(f"ANALYZE {table}"))
        return
    # ANALYZE leaves an empty table's old statistics. Restating a column's type drops them.
    changes = (
        f'ALTER "{column.name}" TYPE {column.type.compile(connection.dialect)}'
        for column in metadata.tables[table].c
    )
    connection.execute(text(f"ALTER TABLE {table} {', '.join(changes)}"))

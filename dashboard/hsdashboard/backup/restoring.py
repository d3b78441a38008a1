"""Restores a backup in one transaction, keeping what must never be undone."""

import contextlib
import tempfile
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, Engine, func, insert, or_, select, text, update
from sqlalchemy.exc import OperationalError

from hsagent.errors import UserError
from hsdashboard.backup import archive
from hsdashboard.backup.keys import read_keys, restore_keys
from hsdashboard.fleet import erasure
from hsdashboard.store.clinical_tables import access_log
from hsdashboard.store.database import take_write_lock
from hsdashboard.store.kiosks import lock_kiosks
from hsdashboard.store.purging import purge, read_ledger
from hsdashboard.store.tables import erasures, installation, kiosks, metadata, records

Rows = list[dict[str, Any]]
_LOCK_TRIES = 60


def restore(
    engine: Engine,
    file: Path,
    keys_folder: Path,
    *,
    replace: bool = False,
    erasures_from: Path | None = None,
) -> list[str]:
    """Returns what was done, in sentences. A damaged backup changes nothing."""
    with engine.connect() as connection:
        held = connection.scalar(select(func.count()).select_from(records))
    if held and not replace:
        raise UserError(
            f"the database holds {held} results and exams, and reviews or sound that are newer "
            "than the backup would be lost: back it up, then give --replace"
        )
    is_sqlite = engine.name == "sqlite"
    erased = read_ledger(str(engine.url.database)) if is_sqlite else []
    # Beside the database if we can, since /tmp may be small, and in memory.
    near = Path(str(engine.url.database)).parent if is_sqlite else _roomy_folder()
    with tempfile.TemporaryDirectory(dir=near, prefix=".restore-") as scratch:
        if erasures_from:
            erased += _erasures_in(erasures_from, Path(scratch, "later"))
        with archive.opened(file) as (zipped, contents):
            keys = read_keys(zipped)
            with (
                archive.unpacked_database(zipped, Path(scratch)) as copy,
                copy.begin() as source,
                engine.begin() as target,
            ):
                _lock_everything(target)
                # On the copy, so that what was erased never touches this database's files.
                _carry_over(target, source, erased)
                archive.copy_tables(source, target)
                _continue_numbering(target)
                about_keys = restore_keys(keys, keys_folder)
    purge(engine)
    return [
        f"Restored the backup of {contents.made_at:%Y-%m-%d %H:%M} UTC: {contents.summary()}.",
        about_keys,
        "Kiosks will send again the results made since then. Everyone must sign in again.",
    ]


def _roomy_folder() -> Path | None:
    return Path("/var/tmp") if Path("/var/tmp").is_dir() else None


def _erasures_in(file: Path, folder: Path) -> Rows:
    with (
        archive.opened(file) as (zipped, _),
        archive.unpacked_database(zipped, folder) as copy,
        copy.connect() as connection,
    ):
        return _rows(connection, select(erasures))


def _lock_everything(connection: Connection) -> None:
    take_write_lock(connection)
    if connection.dialect.name != "postgresql":
        return
    # In the order of ingest, and giving way before any other order could become a deadlock.
    names = ", ".join(["records", "labels", "kiosks", *metadata.tables])
    for _ in range(_LOCK_TRIES):
        with contextlib.suppress(OperationalError), connection.begin_nested():
            connection.execute(text("SET LOCAL lock_timeout = '800ms'"))
            connection.execute(text(f"LOCK TABLE {names} IN EXCLUSIVE MODE"))
            return
    raise UserError("the database is too busy to be replaced: stop the dashboard, and try again")


def _carry_over(live: Connection, copy: Connection, erased: Rows) -> None:
    """Erasures, revocations, known clones and the access log are not rolled back."""
    erased = [*_rows(live, select(erasures)), *erased]
    c = kiosks.c
    flagged = select(c.id, c.revoked_at, c.cloned_at, c.clone_evidence)
    flags = _rows(live, flagged.where(or_(c.revoked_at.is_not(None), c.cloned_at.is_not(None))))
    lock_kiosks(copy, {entry["kiosk"] for entry in erased} | {row["id"] for row in flags})
    erasure.apply(copy, erased)
    for row in flags:
        known = {name: value for name, value in row.items() if value is not None}
        copy.execute(update(kiosks).where(c.id == row["id"]).values(known))

    entries = select(*(column for column in access_log.c if column.name != "number"))
    last = copy.scalar(select(func.max(access_log.c.at)))
    if later := _rows(live, entries.where(access_log.c.at > last) if last else entries):
        copy.execute(insert(access_log), later)

    # It names our sessions on the broker, where messages may be waiting.
    if live.scalar(select(c.id).limit(1)):
        copy.execute(update(installation).values(id=live.scalar(select(installation.c.id))))


def _continue_numbering(connection: Connection) -> None:
    if connection.dialect.name == "postgresql":
        for table in metadata.sorted_tables:
            if (column := table.autoincrement_column) is not None:
                sequence = func.pg_get_serial_sequence(table.name, column.name)
                following = func.coalesce(func.max(column), 0) + 1
                connection.execute(select(func.setval(sequence, following, False)))


def _rows(connection: Connection, query: Any) -> Rows:
    return [dict(row) for row in connection.execute(query).mappings()]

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
from hsdashboard.ingest.recount import change_time_zone
from hsdashboard.store import programme
from hsdashboard.store.accounts import has_users
from hsdashboard.store.alert_tables import alerts_sent, destinations, opened_referrals
from hsdashboard.store.clinical_tables import access_log
from hsdashboard.store.database import take_write_lock, upsert
from hsdashboard.store.kiosks import lock_kiosks
from hsdashboard.store.purging import purge, read_ledger
from hsdashboard.store.tables import (
    erasures,
    installation,
    kiosks,
    metadata,
    records,
    tokens,
    users,
)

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
    """Restore a backup, and say in sentences what was done. A damaged one changes nothing."""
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
                about_access = _keep_access(target, source)
                _carry_over(target, source, erased)
                archive.copy_tables(source, target)
                _continue_numbering(target)
                about_keys = restore_keys(keys, keys_folder)
    purge(engine)
    return [
        f"Restored the backup of {contents.made_at:%Y-%m-%d %H:%M} UTC: {contents.summary()}.",
        about_keys,
        about_access,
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


def _keep_access(live: Connection, copy: Connection) -> str:
    """Keep this server's accounts and settings over its own older ones. Says what was done."""
    ours, theirs = (connection.execute(select(installation)).one() for connection in (live, copy))
    copy.execute(update(installation).values(server_id=ours.server_id))
    in_backup = _access_in(copy)
    if ours.server_id != theirs.server_id or not has_users(live):
        return (
            f"The backup's accounts are back: {', '.join(in_backup) or 'it has none'}. "
            "Remove again any that were removed since it was made."
        )
    for table in (users, tokens, destinations):
        copy.execute(table.delete())
        if rows := _rows(live, select(table)):
            copy.execute(insert(table), rows)
    placed = live.execute(select(kiosks.c.id, kiosks.c.district)).all()
    lock_kiosks(copy, [kiosk for kiosk, district in placed if district])
    for kiosk, district in placed:
        copy.execute(update(kiosks).where(kiosks.c.id == kiosk).values(district=district))
    settings = {"sound_days": ours.sound_days, "alert_settings": ours.alert_settings}
    copy.execute(update(installation).values(settings))
    change_time_zone(copy, programme.time_zone(live))
    removed = ", ".join(sorted(set(in_backup) - set(_access_in(live))))
    kept = "Accounts, districts, alerts and settings stay as they were before the restore."
    return f"{kept} Still removed: {removed}." if removed else kept


def _access_in(connection: Connection) -> list[str]:
    kinds = {"user": users, "token": tokens, "destination": destinations}
    return [
        f"{kind} {name}"
        for kind, table in kinds.items()
        for name in sorted(set(connection.scalars(select(table.c.name))))
    ]


def _carry_over(live: Connection, copy: Connection, erased: Rows) -> None:
    """Keep the erasures, revocations, known clones, access log and record of sent alerts."""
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

    for table in (alerts_sent, opened_referrals):
        if rows := _rows(live, select(table)):
            copy.execute(upsert(copy, table).on_conflict_do_nothing(), rows)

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

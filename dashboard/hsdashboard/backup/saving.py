"""Makes a backup, from one moment's view of a database that may be in use."""

import os
import tempfile
import zipfile
from pathlib import Path

from sqlalchemy import Connection, Engine, func, select

from hsagent.errors import UserError
from hsagent.files.durable import sync_folder
from hsdashboard.backup.archive import (
    CONTENTS_NAME,
    DATABASE_NAME,
    KEYS_PREFIX,
    Contents,
    copy_tables,
)
from hsdashboard.store import audit
from hsdashboard.store.database import open_database
from hsdashboard.store.tables import now, records, sounds


def back_up(engine: Engine, file: Path, keys_folder: Path | None) -> Contents:
    """Write a backup. The file appears whole or not at all, and only its owner can read it."""
    if file.exists():
        raise UserError(f"{file} exists, and may be the only good backup: choose another name")
    if not file.parent.is_dir():
        raise UserError(f"there is no folder {file.parent} to write the backup in")
    keys = _read_keys(keys_folder) if keys_folder else []
    # Beside the backup, since /tmp may be small, and in memory.
    with tempfile.TemporaryDirectory(dir=file.parent, prefix=".backup-") as scratch:
        database, partial = Path(scratch, DATABASE_NAME), Path(scratch, "backup.zip")
        contents = _snapshot(engine, database, len(keys))
        partial.touch(0o600)
        with partial.open("wb") as out:
            with zipfile.ZipFile(
                out, "w", zipfile.ZIP_DEFLATED, compresslevel=1, strict_timestamps=False
            ) as archive:
                archive.writestr(CONTENTS_NAME, contents.model_dump_json())
                archive.write(database, DATABASE_NAME)
                for entry, data in keys:
                    archive.writestr(entry, data)
            out.flush()
            os.fsync(out.fileno())
        partial.rename(file)
    sync_folder(file.parent)
    with engine.begin() as connection:
        audit.note(connection, "command line", "exported", detail="backup")
    return contents


def _read_keys(folder: Path) -> list[tuple[zipfile.ZipInfo, bytes]]:
    try:
        return [
            (
                zipfile.ZipInfo.from_file(
                    path, KEYS_PREFIX + path.relative_to(folder).as_posix(), strict_timestamps=False
                ),
                path.read_bytes(),
            )
            for top in sorted(folder.iterdir())  # Unlike rglob, it fails if it may not look.
            for path in (sorted(top.rglob("*")) if top.is_dir() else [top])
            if path.is_file()
        ]
    except PermissionError as error:
        raise UserError(f"can't read {error.filename}: run the backup with sudo") from None


def _snapshot(engine: Engine, database: Path, keys: int) -> Contents:
    copy = open_database(str(database))
    try:
        with engine.connect() as source, copy.begin() as target:
            _hold_one_view(source)
            made_at = now()
            copy_tables(source, target)
            held = target.execute(select(func.count()).select_from(records)).scalar_one()
            heard = target.execute(select(func.count()).where(sounds.c.state == "stored"))
            return Contents(made_at=made_at, records=held, sounds=heard.scalar_one(), keys=keys)
    finally:
        copy.dispose()  # Which also moves its write-ahead log into the file.


def _hold_one_view(connection: Connection) -> None:
    if connection.dialect.name == "sqlite":
        connection.exec_driver_sql("BEGIN")
    else:
        connection.execution_options(isolation_level="REPEATABLE READ")

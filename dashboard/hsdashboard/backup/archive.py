"""The backup's format: a zip file of backup.json, dashboard.db and keys/.

dashboard.db is SQLite whatever the server uses, so that a backup fits either kind of database.
"""

import contextlib
import zipfile
import zlib
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

from pydantic import BaseModel
from sqlalchemy import Connection, Engine, Table, insert, select

from hsagent.errors import UserError
from hsdashboard.store.database import open_database
from hsdashboard.store.tables import attempts, metadata, sessions

FORMAT = 1
CONTENTS_NAME = "backup.json"
DATABASE_NAME = "dashboard.db"
KEYS_PREFIX = "keys/"

_ROWS_AT_ONCE = 500
_LARGE_ROWS_AT_ONCE = {"packages": 1, "sounds": 20}


class Contents(BaseModel):
    format: int = FORMAT
    made_at: datetime
    records: int
    sounds: int
    keys: int

    def summary(self) -> str:
        return f"{self.records} results and exams, {self.sounds} recordings, {self.keys} key files"


def saved_tables() -> list[Table]:
    """The tables that a backup holds. Not sign-ins, which must not come back once ended."""
    return [table for table in metadata.sorted_tables if table not in (sessions, attempts)]


def copy_tables(source: Connection, target: Connection) -> None:
    """Replace the rows of `target`, within its transaction."""
    for table in metadata.sorted_tables:
        target.execute(table.delete())
    for table in saved_tables():
        at_once = _LARGE_ROWS_AT_ONCE.get(table.name, _ROWS_AT_ONCE)
        rows = source.execute(select(table).execution_options(yield_per=at_once)).mappings()
        for some in rows.partitions():
            target.execute(insert(table), [dict(row) for row in some])


@contextlib.contextmanager
def opened(file: Path) -> Iterator[tuple[zipfile.ZipFile, Contents]]:
    """Open a backup. Any damage that reading it reveals is raised as UserError."""
    try:
        with zipfile.ZipFile(file) as archive:
            if not {CONTENTS_NAME, DATABASE_NAME} <= set(archive.namelist()):
                raise zipfile.BadZipFile("it holds other files")
            yield archive, _contents(file, archive.read(CONTENTS_NAME))
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise UserError(f"{file} is damaged, or not from `hsdashboard backup`: {error}") from None


@contextlib.contextmanager
def unpacked_database(archive: zipfile.ZipFile, folder: Path) -> Iterator[Engine]:
    """A backup's database, brought up to this release's tables."""
    if not archive.getinfo(DATABASE_NAME).file_size:
        raise zipfile.BadZipFile("it holds no database")  # SQLite would take it for a new one.
    engine = open_database(archive.extract(DATABASE_NAME, folder))
    try:
        yield engine
    finally:
        engine.dispose()


def _contents(file: Path, text: bytes) -> Contents:
    class Header(BaseModel):
        format: int

    try:
        if (found := Header.model_validate_json(text).format) > FORMAT:
            raise UserError(
                f"{file} has format {found}, from a newer hsdashboard: upgrade this one"
            )
        return Contents.model_validate_json(text)
    except ValueError:
        raise zipfile.BadZipFile(f"{CONTENTS_NAME} can't be read") from None

"""Opens SQLite or PostgreSQL, and brings its tables up to date."""

import os
import sqlite3
import time
from collections.abc import Collection
from datetime import UTC
from functools import lru_cache
from pathlib import Path
from typing import Any

from alembic import command
from alembic.config import Config
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from pydantic_core import to_json
from sqlalchemy import (
    URL,
    ColumnElement,
    Connection,
    Engine,
    Table,
    Text,
    any_,
    column,
    create_engine,
    event,
    literal,
    make_url,
    select,
    text,
)
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import ArgumentError, DBAPIError

from hsagent.errors import UserError
from hsdashboard.store.tables import Moment

MIGRATIONS = Path(__file__).parent / "migrations"
MIGRATION_LOCK = 0x68736462  # Any number that all our processes agree on.
_SQLITE_WAIT_S = 30


def open_database(address: str | None = None) -> Engine:
    """Connect to a URL or an SQLite file, by default the one in the user's state folder."""
    url = _url(address)
    try:
        engine = _sqlite(url) if url.drivername == "sqlite" else _postgresql(url)
        with engine.begin() as connection:
            _migrate(connection)
    except DBAPIError as error:
        shown = url.render_as_string(hide_password=True)
        raise UserError(f"cannot open the database {shown}: {error.orig}") from error
    return engine


def is_missing(address: str | None) -> bool:
    """Whether opening this address would create an SQLite file."""
    url = _url(address)
    return url.drivername == "sqlite" and not Path(str(url.database)).expanduser().exists()


def upsert(connection: Connection, table: Table) -> postgresql.Insert | sqlite.Insert:
    """An INSERT that takes an ON CONFLICT clause, which both databases spell alike."""
    return (sqlite if connection.dialect.name == "sqlite" else postgresql).insert(table)


def upsert_many(
    connection: Connection, table: Table, rows: list[dict[str, Any]]
) -> tuple[postgresql.Insert | sqlite.Insert, Any]:
    """An `upsert` of rows that have the same columns and different keys, and its parameters."""
    if connection.dialect.name == "sqlite" or len(rows) == 1:
        return upsert(connection, table), rows
    # As one JSON text: psycopg spends far longer on a parameter for every value.
    names = tuple(map(str.__str__, rows[0]))  # SQLAlchemy's kind of str is slow to serialise.
    plain = [{name: row[name] for name in names} for row in rows]
    for name in (name for name in names if isinstance(table.c[name].type, Moment)):
        for row in plain:
            row[name] = row[name] and row[name].astimezone(UTC)
    return _from_json(table, names), {"rows": to_json(plain).decode()}


@lru_cache(maxsize=256)
def _from_json(table: Table, names: tuple[str, ...]) -> postgresql.Insert:
    source = text(f"json_populate_recordset(NULL::{table.name}, CAST(:rows AS json))")
    return postgresql.insert(table).from_select(
        names, select(*map(column, names)).select_from(source)
    )


def save_rows(connection: Connection, table: Table, rows: list[dict[str, Any]]) -> None:
    """Insert rows. Where one has the same primary key, replace the columns that are given."""
    if rows:
        statement, values = upsert_many(connection, table, rows)
        changes = {n: statement.excluded[n] for n in rows[0] if not table.c[n].primary_key}
        keys = list(table.primary_key)
        connection.execute(
            statement.on_conflict_do_update(index_elements=keys, set_=changes), values
        )


def one_of(
    connection: Connection, words: ColumnElement[str], values: Collection[str]
) -> ColumnElement[bool]:
    """SQL's IN for a long list, which PostgreSQL is given as one parameter."""
    if connection.dialect.name == "sqlite":
        return words.in_(values)
    return words == any_(literal(list(values), postgresql.ARRAY(Text)))


def storable(words: str, limit: int = 1000) -> str:
    """Someone else's text, cut to length and without the NUL that PostgreSQL refuses."""
    return words[:limit].replace("\0", "\N{REPLACEMENT CHARACTER}")


def take_write_lock(connection: Connection) -> None:
    """Make an SQLite transaction that reads before it writes wait its turn first."""
    driver: Any = connection.connection.driver_connection
    if connection.dialect.name == "sqlite" and not driver.in_transaction:
        connection.exec_driver_sql("BEGIN IMMEDIATE")


def alembic_config(connection: Connection) -> Config:
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    return config


def _url(address: str | None) -> URL:
    if not address:
        state = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state")
        address = str(state / "hsdashboard" / "dashboard.db")
    if "://" not in address:
        return URL.create("sqlite", database=address)
    try:
        url = make_url(address)
    except (ArgumentError, ValueError):
        raise UserError("the database address is neither a file's path nor a URL") from None
    backend = url.get_backend_name()
    if backend in ("postgresql", "postgres"):
        return url.set(drivername="postgresql+psycopg")
    if backend != "sqlite":
        raise UserError(f"{backend} databases are not supported: use sqlite:// or postgresql://")
    if url.database in (None, "", ":memory:"):
        raise UserError("an SQLite database in memory would lose every result: name a file")
    return url.set(drivername="sqlite")


def _sqlite(url: URL) -> Engine:
    path = Path(str(url.database)).expanduser()
    path.parent.mkdir(parents=True, exist_ok=True)
    if not path.exists():
        path.touch(mode=0o600)  # It holds health data, and SQLite would let anyone read it.
    engine = create_engine(
        url.set(database=str(path)), connect_args={"timeout": _SQLITE_WAIT_S}, hide_parameters=True
    )

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _: Any) -> None:
        _use_write_ahead_log(connection)
        # The broker forgets a message once we acknowledge it, so a commit must reach the disk.
        connection.execute("PRAGMA synchronous = FULL")
        connection.execute("PRAGMA secure_delete = ON")

    return engine


def _use_write_ahead_log(connection: sqlite3.Connection) -> None:
    """Switch a new file to WAL. SQLite's own timeout doesn't wait for another doing the same."""
    deadline_s = time.monotonic() + _SQLITE_WAIT_S
    while True:
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            return
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > deadline_s:
                raise
        time.sleep(0.05)


def _postgresql(url: URL) -> Engine:
    return create_engine(
        url, pool_pre_ping=True, hide_parameters=True, connect_args={"connect_timeout": 10}
    )


def _migrate(connection: Connection) -> None:
    # Workers that start together must not both create the tables.
    take_write_lock(connection)
    if connection.dialect.name == "postgresql":
        connection.execute(text("SELECT pg_advisory_xact_lock(:key)"), {"key": MIGRATION_LOCK})
    config = alembic_config(connection)
    known = {script.revision for script in ScriptDirectory.from_config(config).walk_revisions()}
    current = MigrationContext.configure(connection).get_current_revision()
    if current is not None and current not in known:
        raise UserError(
            f"the database has format {current}, from a newer hsdashboard: upgrade this one"
        )
    command.upgrade(config, "head")
    if current is not None and current < "0004":
        # It applies today's rules, which a migration can't hold, and so stands above this module.
        from hsdashboard.ingest.recount import fill_new_columns

        fill_new_columns(connection)

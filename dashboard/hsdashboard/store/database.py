"""Opens SQLite or PostgreSQL, and brings its tables up to date."""

import os
from pathlib import Path
from typing import Any

from alembic import command
from alembic.config import Config
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import URL, Connection, Engine, Table, create_engine, event, make_url, text
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import ArgumentError, DBAPIError

from hsagent.errors import UserError

MIGRATIONS = Path(__file__).parent / "migrations"
MIGRATION_LOCK = 0x68736462  # Any number that all our processes agree on.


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


def save_rows(connection: Connection, table: Table, rows: list[dict[str, Any]]) -> None:
    """Insert whole rows, replacing those that have the same primary key."""
    if rows:
        statement = upsert(connection, table)
        changes = {c.name: statement.excluded[c.name] for c in table.c if not c.primary_key}
        keys = list(table.primary_key)
        connection.execute(statement.on_conflict_do_update(index_elements=keys, set_=changes), rows)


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
        url.set(database=str(path)), connect_args={"timeout": 30}, hide_parameters=True
    )

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _: Any) -> None:
        connection.execute("PRAGMA journal_mode = WAL")
        # The broker forgets a message once we acknowledge it, so a commit must reach the disk.
        connection.execute("PRAGMA synchronous = FULL")
        connection.execute("PRAGMA secure_delete = ON")

    return engine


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

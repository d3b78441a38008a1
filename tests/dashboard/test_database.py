import sqlite3
import stat
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import text

from hsagent.errors import UserError
from hsdashboard.store.database import open_database
from hsdashboard.store.tables import installation, metadata, records
from tests.dashboard.support import deliver, only, result, rows
from tests.support.mosquitto import free_port


def test_the_migrations_build_exactly_the_tables_that_the_code_uses(engine):
    with engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []


def test_opening_again_keeps_the_data_and_the_installation(database, engine):
    deliver(engine, result())
    again = open_database(database)
    assert len(rows(again, records)) == 1
    assert rows(again, installation) == rows(engine, installation)
    again.dispose()


def test_a_newer_database_is_refused_by_name(database, engine):
    with engine.begin() as connection:
        connection.execute(text("UPDATE alembic_version SET version_num = '9000'"))
    with pytest.raises(UserError, match="format 9000, from a newer"):
        open_database(database)


def test_those_who_start_together_migrate_once(database):
    with ThreadPoolExecutor(3) as pool:
        engines = list(pool.map(open_database, [database] * 3))
    assert len(rows(engines[0], installation)) == 1
    for engine in engines:
        engine.dispose()


def test_a_new_sqlite_file_opens_while_another_starter_holds_it(tmp_path):
    path = tmp_path / "dashboard.db"
    with closing(sqlite3.connect(path, check_same_thread=False)) as other:
        other.execute("BEGIN IMMEDIATE")  # SQLite then refuses the change to WAL, with no wait.
        (release := threading.Timer(0.5, other.rollback)).start()
        try:
            engine = open_database(str(path))
        finally:
            release.join()
    with engine.connect() as connection:
        assert connection.exec_driver_sql("PRAGMA journal_mode").scalar() == "wal"
    engine.dispose()


@only("sqlite")
def test_the_sqlite_file_is_private(engine, tmp_path):
    assert stat.S_IMODE((tmp_path / "dashboard.db").stat().st_mode) == 0o600


@pytest.mark.parametrize(
    ("address", "cause"),
    [
        ("mysql://db/x", "not supported"),
        ("sqlite://", "in memory"),
        ("postgresql://u:secret@127.0.0.1:port/x", "neither"),
        ("postgresql://u:secret@127.0.0.1:{port}/x", "cannot open"),
        ("{folder}/notes.txt", "not a database"),
    ],
)
def test_a_bad_address_is_explained_without_its_password(address, cause, tmp_path):
    (tmp_path / "notes.txt").write_text("Some notes, and no database. " * 20)
    with pytest.raises(UserError, match=cause) as refusal:
        open_database(address.format(port=free_port(), folder=tmp_path))
    assert "secret" not in str(refusal.value)

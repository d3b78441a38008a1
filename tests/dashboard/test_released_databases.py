"""Databases as each release left them, which every later one must open and go on using.

The dumps in released/ never change. A release that adds a migration adds a pair beside them:
open the last pair with it, and dump with `sqlite3 .dump` and `pg_dump --inserts --no-owner`.
"""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import psycopg
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import create_engine, text

from hsdashboard.fleet.rollout import load_package
from hsdashboard.store.database import open_database
from hsdashboard.store.tables import commands, daily, metadata, records
from tests.dashboard.support import deliver, exam, health, result, rows, sign_in

RELEASED = Path(__file__).parent / "released"


def load(database, revision):
    kind, _, path = database.partition("://")
    dump = (RELEASED / f"{revision}.{kind}.sql").read_text()
    if kind == "sqlite":
        with closing(sqlite3.connect(path[1:])) as connection:
            connection.executescript(dump)
    else:
        with psycopg.connect(database) as connection:
            connection.execute(dump)


@pytest.fixture(params=["0001"])
def engine(request, database):
    load(database, request.param)
    engine = open_database(database)
    yield engine
    engine.dispose()


def test_a_released_database_keeps_all_that_it_held_and_takes_more(engine, stranger):
    def read(path):
        return stranger.get(path, headers={"Authorization": "Bearer hsd_only-for-this-test"})

    with engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []
        (order,) = rows(engine, commands)
        assert order.due_at is not None
        assert load_package(connection, order.package).manifest.model == "murmur@2"
    site, undated = read("/api/results").json()["results"]
    assert (site["battery"], undated["time_source"]) == ({"percent": 80}, "unknown")

    assert sign_in(stranger).status_code == 303
    for path, held in {
        "/": "murmur@abc123",
        "/referrals?review=confirmed&reference=p-17": "P-17",
        "/records/k1/referred": "Echo shows a leak",
        "/kiosks/k1": "Missing:</strong> 3.",
        "/set-aside": "{oops",
    }.items():
        assert held in stranger.get(path).text, path

    dating = {"trusted": True, "boot_id": "boot-0", "monotonic_s": 120}
    deliver(engine, exam(2, id="referred"), result(3))
    deliver(engine, health(4, sent_at="2024-01-04T08:01:00Z", clock=dating))
    assert read("/api/results").json()["results"][-1]["recorded_at"] == "2024-01-04T08:00:00Z"
    assert {
        'hsdashboard_referrals{review="new"} 0.0',
        'hsdashboard_referrals{review="confirmed"} 1.0',
        'hsdashboard_results{simulated="false"} 3.0',
        "hsdashboard_missing_messages 0.0",
    } <= set(read("/metrics").text.splitlines())


def test_what_release_0_1_stored_from_a_newer_kiosk_becomes_searchable(database):
    load(database, "0001")
    newer = {"code": "ACD4-7HJK", "consent": True, "urgent": True, "referred_by": ["danger_sign"]}
    plain = create_engine(database.replace("postgresql:", "postgresql+psycopg:"))
    with plain.begin() as connection:
        body = connection.scalar(text("SELECT body FROM records WHERE id = 'referred'"))
        changed = {"body": json.dumps(json.loads(body) | newer)}
        connection.execute(text("UPDATE records SET body = :body WHERE id = 'referred'"), changed)
        referred = connection.scalar(text("SELECT sum(referred) FROM daily"))
    plain.dispose()

    engine = open_database(database)
    (row,) = (row for row in rows(engine, records) if row.id == "referred")
    assert (row.code, row.by_model) == ("ACD47HJK", False)
    assert row.consent and row.urgent and row.danger
    days = rows(engine, daily)
    assert (sum(day.referred for day in days), sum(day.danger for day in days)) == (referred - 1, 1)
    engine.dispose()

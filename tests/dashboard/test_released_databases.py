"""Databases as each release left them, which every later one must open and go on using.

The dumps in released/ never change. A release that adds a migration adds a pair beside them:
fill a database with it, and dump with `sqlite3 .dump` and `pg_dump --inserts --no-owner`. The
backup there was made by release 0.2.0, from the same data as the dumps of 0003.
"""

import json
import re
import sqlite3
from contextlib import closing
from pathlib import Path

import psycopg
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import create_engine, text

from hsagent.messages.broker import Broker
from hsdashboard.fleet.commands import make_due
from hsdashboard.fleet.rollout import load_package
from hsdashboard.fleet.sender import Sender
from hsdashboard.ingest.batch import read_set_aside_again
from hsdashboard.store.database import open_database
from hsdashboard.store.tables import commands, daily, metadata, records, series, set_aside
from tests.dashboard.pages import user, words
from tests.dashboard.support import (
    deliver,
    exam,
    health,
    hsdashboard,
    in_threads,
    only,
    result,
    rows,
    sign_in,
)
from tests.support.mosquitto import wait_until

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


@pytest.mark.parametrize("source", ["database", "backup"])
def test_what_release_0_2_stored_is_kept_and_counted_afresh(database, source, tmp_path):
    if source == "database":
        load(database, "0003")
    else:
        options = "--database", database, "--authority", tmp_path / "tls"
        hsdashboard("restore", RELEASED / "0003.backup.zip", *options)
    engine = open_database(database)
    with engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []
    assert rows(engine, series)[0].missing == [[3, 3]]
    read_set_aside_again(engine)  # Two exams with `rhythm`, of which one had come again without.
    assert (rows(engine, series)[0].missing, rows(engine, set_aside)) == ([], [])

    client = user(engine, "new", "administrator")
    assert sign_in(user(engine, "other"), "bo").status_code == 303
    assert "Echo shows a narrow valve" in client.get("/records/k1/referred").text
    assert client.get("/api/results/k1/referred-mitral/audio").content.startswith(b"fLaC")
    assert client.get("/records/k1/erased").status_code == 410
    (row,) = client.get("/api/report?since=2026-01&until=2026-01&by=district").json()["rows"]
    assert {name: count for name, count in row.items() if count} == {
        **{"district": "north", "screened": 5, "assessed": 5, "referred": 4},
        **{"referred_by_model": 2, "referred_by_rhythm": 2, "attended": 2},
        **{"attended_in_30_days": 2, "days_to_attend": 20},
        **{"confirmed": 1, "confirmed_mitral_stenosis": 1},
    }
    day = rows(engine, daily)[0]  # The erased exam is still among the anonymous counts.
    assert (day.assessed, day.referred, day.rhythm, day.fan) == (6, 3, 2, 1)
    # Not the exam with one usable site.
    assert re.search(r"cad@1 0% \S+ 0 of 3 exams . 100% \S+ 1 of 1 ", words(client.get("/models")))
    engine.dispose()


@only("sqlite")
def test_a_resend_that_release_0_2_queued_now_says_that_rhythm_is_read(database, mosquitto):
    load(database, "0003")
    engine, broker, got = open_database(database), Broker(mosquitto.url), []
    kiosk = broker.client("k1", mqtt5=False)
    kiosk.on_message = lambda _client, _data, message: got.append(json.loads(message.payload))
    kiosk.on_subscribe = lambda *_: got.append({"action": "subscribed"})
    kiosk.connect("127.0.0.1", mosquitto.port)
    kiosk.subscribe("hsagent/v1/k1/command", 1)

    def received(action):
        kiosk.loop(0.05)
        return [each for each in got if each["action"] == action]

    wait_until(lambda: received("subscribed"))
    with engine.begin() as connection:
        make_due(connection, ["k1"])
    with in_threads(Sender(engine, broker)):
        (resend,) = wait_until(lambda: received("resend"))
        wait_until(lambda: rows(engine, set_aside) == [], "the exams that were set aside")
    assert (resend["ranges"], resend["reads_rhythm"]) == ([[3, 3]], True)
    kiosk.disconnect()
    engine.dispose()

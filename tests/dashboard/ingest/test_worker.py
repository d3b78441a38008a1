"""Ingest from a real Mosquitto."""

import re
from contextlib import ExitStack

import pytest
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from sqlalchemy import func, select, text

from hsagent.messages.broker import Broker
from hsdashboard.ingest import backstop
from hsdashboard.ingest.worker import Worker
from hsdashboard.store.tables import daily, kiosks, records, series
from tests.dashboard.support import (
    arrival,
    exam,
    health,
    in_threads,
    only,
    publish,
    result,
    rows,
    started,
    status,
)
from tests.support.mosquitto import Mosquitto, wait_until


def wait_for_records(engine, count):
    wait_until(lambda: len(rows(engine, records)) >= count, f"{count} records")


def subscribe(engine, mosquitto):
    worker = Worker(engine, Broker(mosquitto.url))
    with in_threads(worker):
        wait_until(worker.subscribed.is_set)


def test_what_is_published_while_the_dashboard_is_down_waits_for_it(engine, mosquitto):
    subscribe(engine, mosquitto)
    publish(mosquitto, *(result(seq) for seq in range(1, 51)))
    with in_threads(Worker(engine, Broker(mosquitto.url))):
        wait_for_records(engine, 50)
    assert rows(engine, series)[0].missing == []


def test_a_new_dashboard_learns_retained_statuses(engine, mosquitto):
    publish(mosquitto, status("online"), status("offline", "k2"), retain=True)
    with in_threads(Worker(engine, Broker(mosquitto.url))):
        wait_until(lambda: len(rows(engine, kiosks)) == 2)
    seen = [(row.connected, row.last_seen is not None) for row in rows(engine, kiosks)]
    assert seen == [(True, True), (False, False)]


def test_retained_health_shows_what_was_sent_while_the_broker_had_no_session(engine, mosquitto):
    publish(mosquitto, result(1), result(2))
    publish(mosquitto, health(delivered_seq=2), retain=True)
    with in_threads(Worker(engine, Broker(mosquitto.url))):
        (row,) = wait_until(lambda: rows(engine, series))
    assert row.missing == [[1, 2]]


def test_nothing_is_acknowledged_before_it_is_committed(engine, mosquitto):
    subscribe(engine, mosquitto)
    with engine.begin() as connection:
        connection.execute(text("ALTER TABLE daily RENAME TO away"))
    publish(mosquitto, result(1), result(2))
    doomed = Worker(engine, Broker(mosquitto.url))
    with in_threads(doomed):
        wait_until(lambda: "database failed" in (doomed.fault or ""))
    assert rows(engine, records) == []

    with engine.begin() as connection:
        connection.execute(text("ALTER TABLE away RENAME TO daily"))
    with in_threads(Worker(engine, Broker(mosquitto.url))):
        wait_for_records(engine, 2)


@only("postgresql")
def test_ingest_outlives_a_restart_of_the_database(engine, postgres, mosquitto):
    worker = Worker(engine, Broker(mosquitto.url))
    with in_threads(worker):
        wait_until(worker.subscribed.is_set)
        postgres.stop()
        try:
            publish(mosquitto, result(1))
            wait_until(lambda: worker.fault)
        finally:
            postgres.start()
        wait_for_records(engine, 1)
        wait_until(lambda: worker.fault is None)


@only("sqlite")
def test_a_refusal_by_the_broker_is_named(engine, tmp_path):
    broker = Mosquitto(tmp_path / "closed", "allow_anonymous false").start()
    worker = Worker(engine, Broker(broker.url))
    try:
        with in_threads(worker):
            wait_until(lambda: "Not authorized" in worker.fault)
    finally:
        broker.kill()


@pytest.fixture
def roomy_mosquitto(tmp_path):
    broker = Mosquitto(tmp_path / "roomy", "allow_anonymous true\nmax_queued_messages 0").start()
    yield broker
    broker.kill()


@only("postgresql")
def test_workers_share_the_load_and_a_killed_one_loses_and_doubles_nothing(
    database, engine, roomy_mosquitto, tmp_path
):
    broker = roomy_mosquitto
    messages = [result(seq, f"k{k}") for seq in range(1, 21) for k in range(20)]
    second = (tmp_path / "log", "taking its share", "ingest", "second")
    second += ("--broker", broker.url, "--database", database)
    main = Worker(engine, Broker(broker.url))
    waiting = text("SELECT count(*) FROM pg_locks WHERE NOT granted")

    with in_threads(main), ExitStack() as stack:
        process, _ = stack.enter_context(started(*second))
        wait_until(main.subscribed.is_set)
        with engine.begin() as blocker:
            # Holds both workers in mid-transaction, so that the kill finds messages in hand.
            blocker.execute(text("LOCK TABLE daily"))
            publish(broker, *messages)
            wait_until(lambda: blocker.scalar(waiting) == 2)
            process.kill()
            process.wait()
        wait_for_records(engine, len(messages) // 2)
        assert len(rows(engine, records)) < len(messages)  # The rest is the dead worker's share.

        stack.enter_context(started(*second))
        wait_for_records(engine, len(messages))

    assert sorted(row.id for row in rows(engine, records)) == sorted(m["id"] for m in messages)
    with engine.connect() as connection:
        assert connection.scalar(select(func.sum(daily.c.recordings))) == len(messages)
        assert connection.scalar(select(func.sum(series.c.missing_count))) == 0


@only("postgresql")
def test_nothing_is_missed_between_a_brokers_restart_and_a_workers_return(
    engine, tmp_path, monkeypatch
):
    monkeypatch.setattr(backstop, "EMPTY_EVERY_S", 0.0)
    settings = f"allow_anonymous true\npersistence true\npersistence_location {tmp_path}/"
    broker = Mosquitto(tmp_path / "saving", f"{settings}\nlog_type all").start()
    log = broker.folder / "mosquitto.log"
    try:
        worker = Worker(engine, Broker(broker.url))
        with in_threads(worker):
            wait_until(worker.subscribed.is_set)
            publish(broker, result(1))
            renewed = r":backstop \(p5, c1.*:backstop \(p5, c0.*SUBACK to \S+:backstop"
            wait_until(lambda: re.search(renewed, log.read_text(), re.DOTALL), "its queue to go")
            wait_for_records(engine, 1)
        broker.stop()
        broker.start()
        publish(broker, *(result(seq) for seq in range(2, 60)), exam(60))
        with in_threads(Worker(engine, Broker(broker.url))):  # No kiosk is there to resend.
            wait_for_records(engine, 60)
    finally:
        broker.kill()
    assert rows(engine, daily)[0].recordings == 59


@only("postgresql")
def test_messages_with_mqtt_5_properties_or_at_qos_0_are_read_too(engine, mosquitto):
    described = Properties(PacketTypes.PUBLISH)
    described.ContentType = "application/json"
    worker = Worker(engine, Broker(mosquitto.url))
    with in_threads(worker):
        wait_until(worker.subscribed.is_set)
        client = Broker(mosquitto.url).client("k1")
        client.connect("127.0.0.1", mosquitto.port)
        for seq, (qos, properties) in enumerate([(0, None), (1, described), (1, None)], 1):
            sent = arrival(result(seq))
            last = client.publish(sent.topic, sent.payload, qos, properties=properties)
        while not last.is_published():
            assert client.loop() == 0
        client.disconnect()
        wait_for_records(engine, 3)

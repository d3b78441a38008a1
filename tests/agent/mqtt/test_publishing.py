import json
import logging
import random
import socket
import subprocess
import threading
import time
from collections import defaultdict

import pytest

from hsagent.doctor.delivery import check_broker
from hsagent.errors import UserError
from hsagent.kiosk.delivery import Delivery
from hsagent.messages.commands import CloneNotice, Resend
from hsagent.models.updates.receiver import Receiver
from hsagent.mqtt import connection as link
from hsagent.mqtt import health, publisher, session
from hsagent.outbox.queue import Outbox
from tests.support.delivery import (
    HEARD,
    BadLink,
    Listener,
    exam_report,
    kiosk,
    run_module,
    settings_for,
)
from tests.support.mosquitto import Mosquitto, wait_until


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(publisher, "FIRST_RETRY_S", 0.05)
    monkeypatch.setattr(publisher, "LONGEST_RETRY_S", 0.1)
    monkeypatch.setattr(session, "REFUSED_PAUSE_S", 0.1)


def backlog(state, count, **settings):
    with kiosk(state, **settings) as delivery:
        return [delivery.add_result(HEARD) for _ in range(count)]


def first_arrivals(listener):
    return list(dict.fromkeys(message["id"] for message in listener.of("result")))


@pytest.mark.parametrize("protocol", ["auto", "3.1.1"])
def test_a_backlog_drains_in_order_and_only_once(state, mosquitto, listener, protocol):
    results = backlog(state, 70)
    for _ in range(2):
        with kiosk(state, mosquitto.url, **{"broker.protocol": protocol}) as delivery:
            results.append(delivery.add_result(HEARD))
            assert delivery.flush(90)
    listener.wait("result", seq=72)
    sent = [m for m in listener.received if m.topic == "hsagent/v1/k1/result"]
    assert [m.payload.decode() for m in sent] == [result.to_json() for result in results]
    assert {m.qos for m in listener.received} == {1}
    listener.wait("health", last_seq=72, delivered_seq=72, backlog=0)


def test_a_hundred_kills_lose_nothing_and_reuse_no_number(state, tmp_path):
    broker = Mosquitto(tmp_path / "broker", "allow_anonymous true\nmax_queued_messages 0").start()
    try:
        with Listener(broker.port) as listener:
            done = run_module("tests.support.crashes", "kill_at_random", state, broker.url, 100)
            assert done.returncode == 0, done.stderr
            assert listener.of("result"), "the killed kiosks never got as far as publishing"
            with kiosk(state, broker.url) as delivery:
                last = delivery.add_result(HEARD)
                assert delivery.flush(90)
                assert not delivery.state().problems
            listener.wait("result", id=last.id)
    finally:
        broker.kill()

    arrived = {message["id"]: message for message in listener.of("result", "exam")}
    stored = [json.loads(line) for line in done.stdout.splitlines()]
    assert len(stored) > 100
    assert all(arrived.get(result["id"]) == result for result in stored)
    numbers = {(m["series"], m["seq"], m["id"]) for m in listener.of("result", "exam")}
    assert sorted(n[:2] for n in numbers) == [(last.series, n + 1) for n in range(last.seq)]

    sites = defaultdict(list)
    for result in arrived.values():
        if result.get("exam_id"):
            sites[result["exam_id"]].append(result["site"])
    for exam_id, finished in sites.items():
        assert [site["site"] for site in arrived[exam_id]["sites"]] == finished
    assert any(arrived[exam_id]["interrupted"] for exam_id in sites)


def test_broker_restarts_lose_nothing(state, tmp_path):
    folder = tmp_path / "broker"
    settings = f"allow_anonymous true\npersistence true\npersistence_location {folder}/"
    broker = Mosquitto(folder, settings).start()
    try:
        with Listener(broker.port, True) as listener, kiosk(state, broker.url) as delivery:
            results = []
            for _ in range(4):
                wait_until(lambda: delivery.state().network == "online")
                results += [delivery.add_result(HEARD) for _ in range(10)]
                broker.stop()
                wait_until(lambda: delivery.state().network == "offline")
                results += [delivery.add_result(HEARD) for _ in range(25)]
                assert delivery.state().backlog >= 25
                broker.start()
            wait_until(lambda: len(first_arrivals(listener)) == len(results))
            assert set(first_arrivals(listener)) == {result.id for result in results}
    finally:
        broker.kill()


def test_a_link_cut_in_mid_publish_loses_nothing(state, mosquitto, listener):
    results = backlog(state, 100)
    with BadLink(mosquitto.port) as bad:
        bad.cut_after_bytes = random.Random(0).sample(range(10, 6000), 12)
        with kiosk(state, bad.url) as delivery:
            assert delivery.flush(90)
    assert bad.cuts == 12
    listener.wait("result", seq=100)
    assert first_arrivals(listener) == [result.id for result in results]


def test_only_an_acknowledgement_counts_as_delivery(state, mosquitto, listener, monkeypatch):
    with BadLink(mosquitto.port) as bad, kiosk(state, bad.url) as delivery:
        listener.wait("status", state="online")
        wait_until(lambda: delivery.state().network == "online")
        bad.lose_answers = True
        delivery.add_result(HEARD)
        listener.wait("result", seq=1)
        assert not delivery.flush(0.2)
        bad.lose_answers = False
        with monkeypatch.context() as patch:
            patch.setattr(session, "ACK_TIMEOUT_S", 0.0)
            wait_until(lambda: delivery._uplink.wake() or len(listener.of("status")) > 1)
        assert delivery.flush(90)
    wait_until(lambda: len(listener.of("result")) >= 2)


def test_a_refused_result_stays_until_the_broker_takes_it(state, tmp_path):
    rules = tmp_path / "acl"
    rules.write_text("topic readwrite hsagent/v1/other/#\n")
    broker = Mosquitto(tmp_path / "broker", f"allow_anonymous true\nacl_file {rules}").start()
    try:
        with pytest.raises(UserError, match=r"Not authorized.*enrolled"):
            check_broker(settings_for(state, broker.url))
        with kiosk(state, broker.url) as delivery:
            delivery.add_result(HEARD)
            wait_until(lambda: "publish_refused" in delivery.state().problems)
            assert delivery.state().backlog == 1
            broker.stop()
            rules.write_text("topic readwrite hsagent/v1/k1/#\n")
            broker.start()
            assert delivery.flush(90)
            wait_until(lambda: not delivery.state().problems)
    finally:
        broker.kill()


def test_a_message_that_is_always_refused_does_not_block_the_rest(state, tmp_path):
    rules = tmp_path / "acl"
    rules.write_text("topic readwrite hsagent/v1/k1/result\n")
    broker = Mosquitto(tmp_path / "broker", f"allow_anonymous true\nacl_file {rules}").start()
    try:
        with kiosk(state) as delivery:
            delivery.add_exam(exam_report())
        backlog(state, 45)
        with Listener(broker.port) as listener, kiosk(state, broker.url) as delivery:
            listener.wait("result", seq=46)
            wait_until(lambda: delivery.state().backlog == 1)
            assert delivery._storage.outbox.progress().delivered_seq == 0
    finally:
        broker.kill()


def test_a_full_disk_is_reported_and_drops_nothing_silently(tmp_path, mosquitto, listener):
    (disk := tmp_path / "disk").mkdir()
    mount = 'mount -t tmpfs -o size=10m none "$0" && exec "$@"'
    private_disk = ["unshare", "--map-root-user", "--mount", "sh", "-c", mount, disk]
    if subprocess.run([*private_disk, "true"], capture_output=True).returncode:
        pytest.skip("this machine lets a test mount no file system of its own")
    done = run_module(
        "tests.support.crashes", "fill_disk", disk, mosquitto.url, before=private_disk
    )
    assert done.returncode == 0, done.stderr
    seen = json.loads(done.stdout)

    assert all(seen["on the reserve"]["stored"])
    assert not seen["full"]["stored"][-1]
    assert "keep the power on" in seen["full"]["problems"]["disk_full"]
    assert "disk_full" not in seen["freed"]["problems"]
    assert "disk_full" in seen["started full"]["problems"]
    assert seen["flushed"]
    stages = ["roomy", "on the reserve", "full", "freed", "started full"]
    ids = {id_ for stage in stages for id_ in seen[stage]["ids"]}
    wait_until(lambda: set(first_arrivals(listener)) == ids)

    offline = seen["full and offline"]
    assert "neither stored" in seen["error"]
    assert all(
        s or i in done.stderr for i, s in zip(offline["ids"], offline["stored"], strict=True)
    )
    numbers = [n for stage in [*stages, "full and offline"] for n in seen[stage]["numbers"]]
    assert len(set(numbers)) == len(numbers)


@pytest.mark.parametrize(
    "broken", [(Outbox, "pending"), (Receiver, "responses"), (health, "temperature_c")], ids=str
)
def test_an_exception_does_not_end_delivery(state, mosquitto, listener, monkeypatch, broken):
    real, faults = getattr(*broken), [RuntimeError("a bug")] * 2

    def faulty(*arguments):
        if faults:
            raise faults.pop()
        return real(*arguments)

    monkeypatch.setattr(*broken, faulty)
    with kiosk(state, mosquitto.url) as delivery:
        delivery.add_result(HEARD)
        listener.wait("result", seq=1)
        wait_until(lambda: not faults)


def test_an_exception_in_a_paho_callback_does_not_end_delivery(
    state, mosquitto, listener, monkeypatch
):
    called = threading.Event()
    monkeypatch.setattr(link.BrokerConnection, "_on_message", lambda *_: called.set() or 1 / 0)
    with kiosk(state, mosquitto.url) as delivery:
        listener.wait("status", state="online")
        listener.command(b"{}")
        wait_until(called.is_set)
        delivery.add_result(HEARD)
        assert delivery.flush(90)
        assert len(listener.of("status")) == 1


def test_status_and_health_are_retained_and_status_has_a_last_will(state, mosquitto, listener):
    with BadLink(mosquitto.port) as bad:
        with kiosk(state, bad.url):
            listener.wait("status", state="online")
            assert "takes messages" in check_broker(settings_for(state, mosquitto.url))
            bad.cut()
            wait_until(lambda: len(listener.of("status")) == 3)
        # Closing the relay with the kiosk's DISCONNECT still in it would set off the last will.
        wait_until(bad.drained)
    listener.wait("status", reason="stopped")
    assert [(m["state"], m["reason"]) for m in listener.of("status")] == [
        ("online", None),
        ("offline", "lost"),
        ("online", None),
        ("offline", "stopped"),
    ]
    with Listener(mosquitto.port) as latecomer:
        assert latecomer.wait("status")["reason"] == "stopped"
        assert latecomer.wait("health")["last_seq"] == 0


def test_health(state, tmp_path, mosquitto, listener, monkeypatch):
    (tmp_path / "thermal_zone0").mkdir()
    (tmp_path / "thermal_zone0/temp").write_text("48312\n")
    monkeypatch.setattr(health, "THERMAL_ZONES", tmp_path)
    backlog(state, 3)
    with kiosk(state, mosquitto.url) as delivery:
        listener.wait("health", backlog=3, last_seq=3, delivered_seq=0)
        delivery.report_device(name="Littmann", gaps=2)
        delivery.report_device(overruns=1)
    report = listener.wait("health", device="Littmann", gaps=2, overruns=1, temperature_c=48.3)
    assert report["disk_free_mb"] > 0
    assert report["versions"].keys() >= {"hsagent", "python"}


def test_resend_repeats_what_there_is_and_names_what_is_gone(state, mosquitto, listener):
    results = backlog(state, 50)
    (state / "kiosk.db").unlink()
    journal = state / "journal-1.log"
    journal.write_bytes(journal.read_bytes().replace(b'"seq":7,', b"spoilt"))
    with kiosk(state, mosquitto.url):
        listener.wait("health", delivered_seq=50)
        listener.received.clear()
        listener.command(Resend(id="c1", ranges=[(48, 2**52), (5, 30), (20, 35)]))
        answer = listener.wait("response", id="c1", state="succeeded")
        listener.command(Resend(id="c2", series="another", ranges=[(1, 2)]))
        assert listener.wait("response", id="c2", state="succeeded")["missing"] == [[1, 2]]
    assert answer["missing"] == [[7, 7], [51, 2**52]]
    wanted = [5, 6, *range(8, 36), 48, 49, 50]
    assert listener.of("result") == [json.loads(results[seq - 1].to_json()) for seq in wanted]


def test_bad_commands_are_answered_or_ignored(state, mosquitto, listener):
    listener.command(Resend(id="retained", ranges=[(1, 1)]), retain=True)
    with kiosk(state, mosquitto.url):
        listener.wait("status", state="online")
        for junk in (b"", b"\xff", b"[1]", b'{"id": []}', b"[" * 50000, b" " * 200000):
            listener.command(junk)
        listener.command(b'{"id": "a", "action": "resend", "ranges": [[3, 1]]}')
        listener.command(b'{"id": "b", "action": "resend", "ranges": [[1, 1]], "schema": 2}')
        listener.command(b'{"id": "c", "action": "reboot"}')
        listener.wait("response", id="c")
        assert len(listener.of("status")) == 1
    answers = listener.of("response")
    assert [(answer["id"], answer["state"]) for answer in answers] == [(i, "failed") for i in "abc"]
    for answer, cause in zip(answers, ["ranges", "newer", "reboot"], strict=True):
        assert cause in answer["detail"]


def test_results_made_before_enrolment_go_under_the_new_id(state, mosquitto, listener):
    early = backlog(state, 3)
    with Delivery(settings_for(state, mosquitto.url, kiosk="clinic"), []) as delivery:
        delivery.add_result(HEARD)
        listener.wait("result", seq=4)
    arrived = [(m["id"], m["kiosk"], m["seq"], m["recorded_as"]) for m in listener.of("result")]
    assert arrived[:3] == [(result.id, "clinic", result.seq, "k1") for result in early]
    assert backlog(state, 1)[0].seq == 4


def test_a_broker_that_refuses_mqtt_5_is_tried_with_3_1_1(state):
    versions = []

    def old_broker():
        for _ in range(2):
            with server.accept()[0] as client:
                versions.append(client.recv(4096).partition(b"MQTT")[2][0])
                client.sendall(b"\x20\x02\x00" + (b"\x01" if versions[-1] == 5 else b"\x00"))
                client.recv(4096)

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=old_broker, daemon=True).start()
        settings = settings_for(state, f"mqtt://127.0.0.1:{server.getsockname()[1]}").broker
        connection = link.connect(settings.resolve(), settings, "k1")
        connection.close()
    assert (versions, connection.mqtt5) == ([5, 4], False)


def test_a_long_outage_logs_one_line(state, mosquitto, caplog, monkeypatch):
    mosquitto.stop()
    attempts = []
    monkeypatch.setattr(publisher, "connect", lambda *a: attempts.append(1) or link.connect(*a))
    with caplog.at_level(logging.INFO), kiosk(state, mosquitto.url):
        wait_until(lambda: len(attempts) > 5)
    assert len(caplog.records) == 1
    assert "can't reach" in caplog.text


def test_each_connection_repeats_the_danger_signs_of_exams_under_way(state, mosquitto, listener):
    def notices():
        return [response["id"] for response in listener.of("response")]

    with BadLink(mosquitto.port) as link, kiosk(state, link.url) as delivery:
        delivery.save_exam(exam_report("routine"))
        for exam_id in ("over", "under-way"):
            delivery.save_exam(exam_report(exam_id, danger_signs=["fainting"]))
        wait_until(lambda: len(notices()) == 2)
        delivery.add_exam(exam_report("over", danger_signs=["fainting"]))
        assert delivery.flush(90)
        link.cut()
        wait_until(lambda: len(notices()) == 3)
    listener.wait("status", reason="stopped")
    assert notices() == ["over", "under-way", "under-way"]


@pytest.fixture
def dropped_clone(state, mosquitto, listener, monkeypatch, request):
    """A kiosk that knows of its clone and has just lost its link. The parameter is a turn, in s."""
    monkeypatch.setattr(publisher, "TURN_S", request.param)
    seldom = {"broker.health_interval_s": 3600}
    with BadLink(mosquitto.port) as link, kiosk(state, link.url, **seldom) as delivery:
        listener.wait("health")
        listener.command(CloneNotice(id="n", shared_series=[]))
        wait_until(lambda: "cloned" in delivery.state().problems)
        link.cut()
        yield delivery


def connections(listener):
    return sum(status["state"] == "online" for status in listener.of("status"))


@pytest.mark.parametrize("dropped_clone", [3600], indirect=True)
def test_a_clone_comes_back_until_the_dashboard_has_had_time_to_ask_it(dropped_clone, listener):
    wait_until(lambda: connections(listener) == 2)


@pytest.mark.parametrize("dropped_clone", [0], indirect=True)
def test_after_its_turn_a_clone_stays_away_until_it_has_a_result(dropped_clone, listener):
    wait_until(lambda: dropped_clone.state().network == "offline")
    time.sleep(5 * publisher.LONGEST_RETRY_S)
    assert connections(listener) == 1
    listener.wait("result", id=dropped_clone.add_result(HEARD).id)

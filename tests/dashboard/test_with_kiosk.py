"""The dashboard and the kiosk's real delivery code, with a real Mosquitto between them."""

import json
from contextlib import contextmanager
from datetime import timedelta

import pytest

from hsagent.kiosk.delivery import Delivery
from hsagent.messages.assessment import Assessment
from hsagent.messages.broker import Broker
from hsagent.messages.exam import ExamReport
from hsagent.models.runner import Model
from hsagent.models.updates.signing import create_key, read_private_key, sign
from hsagent.settings import load_settings
from hsdashboard.fleet.sender import Sender
from hsdashboard.ingest import gaps
from hsdashboard.ingest.worker import Worker
from hsdashboard.store.tables import commands, kiosks, records, series, set_aside
from tests.dashboard.support import deliver, in_threads, only, rows, submit
from tests.support.bundles import copy_bundle
from tests.support.mosquitto import wait_until

HEARD = Assessment(status="ok", heart_rate_bpm=72)


@pytest.fixture
def dashboard(engine, mosquitto, monkeypatch):
    monkeypatch.setattr(gaps, "PATIENCE", timedelta(0))

    @contextmanager
    def run():
        broker = Broker(mosquitto.url)
        worker = Worker(engine, broker)
        with in_threads(worker, Sender(engine, broker)):
            wait_until(worker.subscribed.is_set)
            yield

    return run


@pytest.fixture
def kiosk(mosquitto, tmp_path):
    def start(card="card", **more):
        chosen = {"kiosk": "k1", "broker.url": mosquitto.url, "state_dir": tmp_path / card}
        return Delivery(load_settings(None, chosen | more), None if "models" in more else [])

    return start


def test_a_broker_that_lost_its_disk_loses_no_result(engine, mosquitto, dashboard, kiosk):
    with kiosk() as delivery:
        with dashboard():
            sent = [delivery.add_result(HEARD).id]
            wait_until(lambda: rows(engine, records))
        sent += [delivery.add_result(HEARD).id for _ in range(30)]
        sent.append(delivery.add_exam(ExamReport(id="e", protocol="valves", outcome="refer")).id)
        assert delivery.flush(90)  # The broker has them, and the kiosk thinks its job done.
    mosquitto.kill()
    mosquitto.start()

    # No later result shows this gap: only the kiosk's health message can.
    with dashboard(), kiosk():
        wait_until(lambda: [row.state for row in rows(engine, commands)] == ["succeeded"])
        wait_until(lambda: len(rows(engine, records)) == len(sent))
    assert [row.id for row in rows(engine, records)] == sent
    assert json.loads(rows(engine, commands)[0].body)["ranges"] == [[2, 32]]
    assert [(row.missing, row.lost) for row in rows(engine, series)] == [([], [])]
    assert rows(engine, set_aside) == []


@only("sqlite")
def test_what_died_with_a_kiosks_card_is_reported_lost(engine, dashboard, kiosk):
    with kiosk("old card") as delivery:
        old = [delivery.add_result(HEARD) for _ in range(3)]
        assert delivery.flush(90)
    deliver(engine, old[2].model_dump(mode="json", by_alias=True))  # Only the last got through.
    with dashboard(), kiosk("new card"):
        wait_until(lambda: any(row.lost for row in rows(engine, series)))
    (row,) = (row for row in rows(engine, series) if row.id == old[0].series)
    assert (row.missing, row.lost, row.ask_at) == ([], [[1, 2]], None)


def signed(folder, key_file, serial):
    files = {path.name: path.read_bytes() for path in folder.iterdir()}
    key, model = read_private_key(key_file), Model(folder)
    return sign(files, key, label=model.label, model=model.id, serial=serial).to_bytes()


def test_a_roll_out_reaches_an_offline_kiosk_and_can_be_undone(
    engine, admin, mosquitto, dashboard, kiosk, tmp_path
):
    first = copy_bundle(tmp_path / "first", name="first")
    second = copy_bundle(tmp_path / "second", name="second")
    ours, theirs = tmp_path / "ours.key", tmp_path / "theirs.key"
    settings = {"models": [str(first)], "rollout.public_key_file": create_key(ours)}
    create_key(theirs)

    def send(package):
        page = submit(admin, "/models/upload", {"package": package})
        assert submit(admin, f"{page.url.path}/send", kiosks="k1").status_code == 200

    def reach(state):
        wait_until(lambda: rows(engine, commands)[-1].state in (state, "failed"), state)
        last = rows(engine, commands)[-1]
        assert last.state == state, last.detail
        return last.detail

    with dashboard():
        with kiosk(**settings):
            wait_until(lambda: rows(engine, kiosks))
        send(signed(second, ours, serial=5))
        wait_until(lambda: rows(engine, commands)[0].sends)
    mosquitto.kill()  # The order must not depend on the broker's memory.
    mosquitto.start()

    with kiosk(**settings) as delivery:
        delivery.acquire_models()  # An exam is under way.
        with dashboard():
            reach("staged")
            assert [model.id for model in delivery.models] == [Model(first).id]
            delivery.release_models()
            reach("succeeded")
            assert [model.id for model in delivery.models] == [Model(second).id]
            wait_until(lambda: Model(second).id in admin.get("/").text, "the fleet page")

            send(signed(first, theirs, serial=6))
            assert "signature" in reach("failed")
            send(signed(first, ours, serial=4))
            assert "not newer" in reach("failed")
            assert [model.id for model in delivery.models] == [Model(second).id]

            submit(admin, "/models/roll-back", label="cad", kiosks="k1")
            reach("succeeded")
            assert [model.id for model in delivery.models] == [Model(first).id]

"""The dashboard and the kiosk's real delivery code, with a real Mosquitto between them."""

import json

import pytest

from hsagent.errors import UserError
from hsagent.messages.assessment import Assessment
from hsagent.messages.exam import ExamReport
from hsagent.models.runner import Model
from hsagent.models.updates.signing import create_key, read_private_key, sign
from hsdashboard.fleet import models_in_use, rollout
from hsdashboard.store.tables import commands, kiosks, records, series, set_aside
from tests.dashboard.support import deliver, only, rows, submit
from tests.support.bundles import copy_bundle
from tests.support.mosquitto import wait_until

HEARD = Assessment(status="ok", heart_rate_bpm=72)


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


@only("sqlite")
def test_a_model_runs_in_shadow_and_is_then_promoted(engine, dashboard, kiosk, tmp_path):
    def bundle(name, use):
        ages = {group: {"use": use, "threshold": 0.5} for group in ("child", "adult")}
        return copy_bundle(tmp_path / name, name=name, ages=ages)

    def order(action, *arguments, **options):
        with engine.begin() as connection:
            action(connection, *arguments, **options)
        wait_until(lambda: rows(engine, commands)[-1].due_at is None, "the order")
        assert rows(engine, commands)[-1].state == "succeeded"

    def running():
        with engine.connect() as connection:
            return [(m.details.id, m.details.shadow) for m in models_in_use.by_model(connection)]

    old, new, trial = bundle("old", "referral"), bundle("new", "referral"), bundle("t", "research")
    old_id, new_id = Model(old).id, Model(new).id
    key = tmp_path / "signing.key"
    settings = {"models": [str(old)], "rollout.public_key_file": create_key(key)}
    with engine.begin() as connection:
        research = rollout.add_package(connection, signed(trial, key, serial=2))
        better = rollout.add_package(connection, signed(new, key, serial=1))

    with dashboard():
        with kiosk(**settings) as delivery:
            wait_until(running)
            order(rollout.send_package, research, ["k1"], "ada", shadow=True)
            with pytest.raises(UserError, match="does not allow referral"):
                order(rollout.promote, research, "ada")
            order(rollout.stop_shadow, "cad", ["k1"], "ada")
            assert [model.id for model in delivery.models] == [old_id]
            with pytest.raises(UserError, match="no kiosk has reported"):
                order(rollout.promote, better, "ada")
            order(rollout.send_package, better, ["k1"], "ada", shadow=True)
        with kiosk(**settings) as delivery:
            assert [(m.id, m.shadow) for m in delivery.models] == [(old_id, False), (new_id, True)]
            wait_until(lambda: running() == [(old_id, False), (new_id, True)])
            assert json.loads(rows(engine, kiosks)[0].health)["models"] == {"cad": old_id}

            order(rollout.promote, better, "ada")
            assert [(m.id, m.shadow) for m in delivery.models] == [(new_id, False)]
            assert rows(engine, commands)[-1].offset is None  # It asked for no chunk.
            order(rollout.roll_back, "cad", ["k1"], "ada")
            assert [model.id for model in delivery.models] == [old_id]

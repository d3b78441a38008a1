"""Sound from the kiosk's real delivery code to the dashboard, through a real Mosquitto."""

import io
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile

from hsagent.mqtt import audio
from hsagent.outbox.sound import budget
from hsdashboard.store import sounds as stored
from hsdashboard.store.tables import records, set_aside, sound_chunks, sounds
from tests.dashboard.support import only, rows
from tests.support.delivery import HEARD, BadLink, Listener, examine, heart_sound
from tests.support.mosquitto import Mosquitto, wait_until

SEND = {"audio.send": "referrals"}
ACL = Path(__file__).parents[3] / "systemd/mosquitto/hsagent.acl"


def arrived(engine, result):
    with engine.connect() as connection:
        return stored.read(connection, "k1", result.id)


def test_sound_follows_the_results_and_resumes_after_cuts(
    engine, mosquitto, dashboard, kiosk, tmp_path
):
    sound = heart_sound(seconds=15)
    with kiosk("before", **SEND | {"broker.url": ""}) as delivery:
        result = examine(delivery, "e", sound=sound, end=False)
        for _ in range(25):
            delivery.add_result(HEARD)
        shutil.copytree(tmp_path / "before", tmp_path / "card")  # As a power cut leaves it.

    with dashboard(), Listener(mosquitto.port) as listener, BadLink(mosquitto.port) as link:
        link.cut_after_bytes = [80_000, 40_000]
        with kiosk(**SEND | {"broker.url": link.url}) as delivery:
            heard = wait_until(lambda: arrived(engine, result), "the sound")
            wait_until(lambda: not delivery.has_sound(result.id), "the receipt")
    assert np.array_equal(soundfile.read(io.BytesIO(heard.flac))[0], sound)
    assert (heard.s1_s, heard.s2_s, link.cuts) == ([(0.1, 0.2)], [(0.4, 0.48)], 2)
    kinds = [message.topic.split("/")[-1] for message in listener.received]
    assert kinds.index("audio") > kinds.index("exam")
    offsets = [part["offset"] for part in listener.of("audio") if part["part"] == "chunk"]
    assert offsets.count(0) == 1 and len(offsets) < 1.5 * len(set(offsets))
    assert rows(engine, set_aside) == []


@only("sqlite")
def test_the_daily_budget_holds_sound_back_but_no_result(
    engine, mosquitto, dashboard, kiosk, monkeypatch
):
    monkeypatch.setattr(audio, "_BUDGET_PAUSE_S", 0.1)
    today = budget.today()
    monkeypatch.setattr(budget, "today", lambda: today)
    with (
        dashboard(),
        Listener(mosquitto.port) as listener,
        kiosk(**SEND | {"audio.daily_mb": 0.1}) as delivery,
    ):
        result = examine(delivery, "e", sound=heart_sound(seconds=15))
        assert delivery.flush(90)  # It returns when the sound has stopped.
        delivery.add_result(HEARD)
        listener.wait("result", seq=3)
        wait_until(lambda: len(rows(engine, records)) == 3 and rows(engine, sound_chunks))
        sent = sum(len(m.payload) for m in listener.received if m.topic.endswith("audio"))
        assert 80_000 < sent <= 100_000 and arrived(engine, result) is None
        today += budget.date.resolution
        wait_until(lambda: arrived(engine, result))


@only("sqlite")
def test_the_dashboard_is_told_of_sound_that_the_quota_dropped(engine, dashboard, kiosk):
    with dashboard(), kiosk(**SEND | {"audio.quota_mb": 0.01}) as delivery:
        examine(delivery, "e")
        (row,) = wait_until(lambda: rows(engine, sounds))
    assert row.state == "dropped" and "quota_mb" in row.detail


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_old_access_rules_cost_no_result_connection_or_sound(
    kiosk, tmp_path, monkeypatch, protocol
):
    monkeypatch.setattr(audio, "RECEIPT_TIMEOUT_S", 0.1)
    monkeypatch.setattr(audio, "SILENCES_TO_REPORT", 2)
    old = "\n".join(line for line in ACL.read_text().splitlines() if "audio" not in line)
    (tmp_path / "acl").write_text(old)
    broker = Mosquitto(tmp_path / "old", f"allow_anonymous true\nacl_file {tmp_path}/acl").start()
    chosen = {"broker.url": broker.url, "broker.username": "k1", "broker.protocol": protocol}
    try:
        with kiosk(**SEND | chosen) as delivery:
            result = examine(delivery, "e")
            fault = wait_until(lambda: delivery.state().problems.get("audio_refused"))
            delivery.add_result(HEARD)
            assert delivery.flush(90) and delivery.has_sound(result.id)
            assert "hsagent.acl" in fault and "publish_refused" not in delivery.state().problems
    finally:
        broker.kill()
    assert (broker.folder / "mosquitto.log").read_text().count(" as k1 ") == 1

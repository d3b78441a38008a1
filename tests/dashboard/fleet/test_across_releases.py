"""Earlier releases' own kiosks with this dashboard, and their dashboards with this kiosk."""

import io
import json
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pytest
import soundfile

from hsagent.messages.broker import Broker
from hsagent.messages.commands import Resend
from hsagent.messages.exam import Exam
from hsagent.models.updates.signing import create_key
from hsagent.mqtt import audio
from hsdashboard.fleet import erasure, rollout
from hsdashboard.fleet.sender import Sender
from hsdashboard.ingest.worker import Worker
from hsdashboard.store import sounds as stored_sounds
from hsdashboard.store.database import open_database
from hsdashboard.store.tables import commands, erasures, kiosks, records, set_aside, sounds
from tests.dashboard.support import in_threads, only, package_bytes, rows
from tests.support import release_0_1
from tests.support.delivery import Listener, exam_report, examine, files_holding, heart_sound
from tests.support.mosquitto import wait_until


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    environment = release_0_1.unpack(tmp_path_factory.mktemp("released"))
    return environment or pytest.skip("needs the repository's history")


@pytest.fixture(scope="module")
def old(released):
    with release_0_1.old_kiosk(released) as order:
        yield order


def stored(engine):
    return {row.id for row in rows(engine, records)}


@only("sqlite")
def test_an_old_kiosk_takes_no_shadow_and_erases_once_it_is_upgraded(
    engine, mosquitto, dashboard, kiosk, old, tmp_path
):
    card, key = tmp_path / "card", create_key(tmp_path / "signing.key")
    settings = {"state_dir": card, "broker.url": mosquitto.url, "rollout.public_key_file": key}
    with dashboard():
        old("start", "boot", settings)
        old("refer", "e", "ref-4471")
        old("refer", "other", "p-2")
        wait_until(lambda: stored(engine) == {"e", "other"})
        assert [(row.review, row.by_model) for row in rows(engine, records)] == [("new", True)] * 2
        with engine.begin() as connection:
            number = rollout.add_package(connection, package_bytes())
            rollout.send_package(connection, number, ["k1"], "ada", shadow=True)
            erasure.erase(connection, "k1", "e", "ada")
        wait_until(lambda: [row.state for row in rows(engine, commands)] == ["failed"] * 2)
        assert all("too old" in row.detail for row in rows(engine, commands))
        old("stop")
        assert not (card / "models").exists() and files_holding(card, "ref-4471")

        with kiosk() as delivery:
            wait_until(lambda: rows(engine, erasures)[0].confirmed_at)
            assert [exam.id for exam in delivery.recent_exams()] == ["other"]
    assert files_holding(card, "ref-4471") == [] and rows(engine, set_aside) == []
    assert rows(engine, kiosks)[0].cloned_at is None


@only("sqlite")
def test_a_restored_dashboard_loses_nothing_from_old_kiosks_that_share_a_card(
    engine, mosquitto, dashboard, old, tmp_path
):
    def start(name):
        old("start", name, {"state_dir": tmp_path / name, "broker.url": mosquitto.url})

    start("a")
    old("refer", "before", "p")
    old("stop")
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    for name in "ab":  # Each numbers its referral 2, and the dashboard has neither.
        start(name)
        old("refer", f"from-{name}", "p")
        old("stop")
    with dashboard():
        for name in "abab":
            start(name)
            wait_until(lambda name=name: f'"boot_id":"{name}"' in str(rows(engine, kiosks)))
            if name == "a" or rows(engine, kiosks)[0].cloned_at:
                wait_until(lambda name=name: f"from-{name}" in stored(engine))
            old("stop")
    assert stored(engine) == {"before", "from-a", "from-b"}


def test_an_old_dashboard_takes_the_results_and_the_sound_once_it_is_upgraded(
    released, mosquitto, kiosk, tmp_path, monkeypatch
):
    def ask(query):
        with closing(sqlite3.connect(database)) as connection:
            return connection.execute(query).fetchall()

    monkeypatch.setattr(audio, "RECEIPT_TIMEOUT_S", 0.5)
    monkeypatch.setattr(audio, "LONGEST_PAUSE_S", 0.5)
    database = tmp_path / "old.db"
    options = "--broker", mosquitto.url, "--database", database, "--port", "0"
    command = [sys.executable, "-P", "-m", "hsdashboard", "serve", *options]
    with (
        subprocess.Popen(command, env=released, stderr=subprocess.PIPE, text=True) as server,
        Listener(mosquitto.port) as listener,
        kiosk(**{"audio.send": "all"}) as delivery,
    ):
        try:
            assert any("Serving on" in line for line in server.stderr)
            wait_until(lambda: ":ingest:main" in (mosquitto.folder / "mosquitto.log").read_text())
            examine(delivery, "e", danger_signs=["fainting"], referred_by=["danger_sign"])
            wait_until(lambda: len(listener.of("audio")) >= 2)
            examine(delivery, "later", "nothing_found")
            wait_until(lambda: len(ask("SELECT id FROM records")) == 4)
        finally:
            server.kill()
        assert {part["part"] for part in listener.of("audio")} == {"offer"}
        assert ask("SELECT * FROM alembic_version") == [("0001",)]
        assert ask("SELECT id FROM records WHERE review = 'new'") == [("e",)]
        assert ask("SELECT * FROM set_aside") == [] and ask("SELECT health FROM kiosks")[0][0]

        server.wait()
        engine, broker = open_database(str(database)), Broker(mosquitto.url)
        with in_threads(Worker(engine, broker), Sender(engine, broker)):
            wait_until(lambda: [row.state for row in rows(engine, sounds)] == ["stored"] * 2)
        engine.dispose()


@only("sqlite")
def test_the_results_and_sound_that_0_2_0_left_unsent_arrive(engine, dashboard, kiosk, tmp_path):
    shutil.copytree(Path(__file__).parents[2] / "agent/released/release-0.2.0", tmp_path / "card")
    with dashboard(), kiosk(**{"audio.send": "referrals"}):
        wait_until(lambda: [row.state for row in rows(engine, sounds)] == ["stored"])
    [result_id] = stored(engine) - {"referred"}
    with engine.connect() as connection:
        heard = stored_sounds.read(connection, "k1", result_id)
    assert np.array_equal(soundfile.read(io.BytesIO(heard.flac))[0], heart_sound(1, 1))
    assert [row.id for row in rows(engine, records) if row.review == "new"] == ["referred"]
    assert rows(engine, set_aside) == []


@contextmanager
def earlier_dashboard(commit, mosquitto, folder, monkeypatch):
    """Serves that commit's dashboard, and yields a function that queries its database."""

    def ask(query):
        with closing(sqlite3.connect(database)) as connection:
            return connection.execute(query).fetchall()

    monkeypatch.setattr(release_0_1, "COMMIT", commit)
    environment = release_0_1.unpack(folder) or pytest.skip("needs the repository's history")
    database = folder / "old.db"
    options = "--broker", mosquitto.url, "--database", database, "--port", "0"
    command = [sys.executable, "-P", "-m", "hsdashboard", "serve", *options]
    with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True) as server:
        try:
            assert any("Serving on" in line for line in server.stderr)
            wait_until(lambda: ":ingest:main" in (mosquitto.folder / "mosquitto.log").read_text())
            yield ask
        finally:
            server.kill()


@pytest.mark.parametrize("commit", ["f196850", "b3b2691"])
def test_an_old_dashboard_gets_each_referral_once_for_a_rhythm_or_a_danger_sign(
    commit, mosquitto, kiosk, tmp_path, monkeypatch
):
    refers = {"outcome": "refer", "sound_outcome": "nothing_found"}
    signs = {"danger_signs": ["chest_pain"], "referred_by": ["danger_sign"], "urgent": True}
    rhythm = {"referred_by": ["rhythm"], "reason": "An ECG is needed."}
    with (
        earlier_dashboard(commit, mosquitto, tmp_path / "old", monkeypatch) as ask,
        Listener(mosquitto.port) as listener,
        kiosk() as delivery,
    ):
        delivery.save_exam(exam_report("pain", sites=()).model_copy(update=refers | signs))
        listener.wait("response", id="pain")
        delivery.add_exam(exam_report("pain").model_copy(update=refers | signs))
        delivery.add_exam(exam_report("uneven").model_copy(update=refers | rhythm))
        referrals = "SELECT body FROM records WHERE review = 'new' ORDER BY id"
        wait_until(lambda: len(ask(referrals)) == 2, "both referrals")
        pain, uneven = (body for (body,) in ask(referrals))
        assert ask("SELECT sum(assessed) FROM daily") == [(2,)]
        assert ask("SELECT missing_count FROM series") == [(0,)]
        assert ask("SELECT * FROM set_aside WHERE topic NOT LIKE '%/exam'") == []

        listener.received.clear()
        listener.command(Resend(id="r", ranges=[(2, 2)], reads_rhythm=True))
        assert listener.wait("exam", id="uneven")["referred_by"] == ["rhythm"]
    assert len(json.loads(pain)["sites"]) == 1
    assert json.loads(uneven)["reason"] == "An ECG is needed."
    assert Exam.model_validate_json(uneven).referred_by == ["rhythm"]  # After the upgrade.

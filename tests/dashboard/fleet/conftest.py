from contextlib import contextmanager
from datetime import timedelta

import pytest

from hsagent.kiosk.delivery import Delivery
from hsagent.messages.broker import Broker
from hsagent.mqtt import audio
from hsagent.settings import load_settings
from hsdashboard.fleet.sender import Sender
from hsdashboard.ingest import gaps
from hsdashboard.ingest.worker import Worker
from tests.dashboard.support import in_threads
from tests.support.mosquitto import wait_until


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
def kiosk(mosquitto, tmp_path, monkeypatch):
    monkeypatch.setattr(audio, "FIRST_PAUSE_S", 0.1)

    def start(card="card", **more):
        chosen = {"kiosk": "k1", "broker.url": mosquitto.url, "state_dir": tmp_path / card}
        return Delivery(load_settings(None, chosen | more), None if "models" in more else [])

    return start

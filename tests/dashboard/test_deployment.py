"""The shipped Mosquitto configuration and units, with certificates from our own commands."""

import getpass
import shutil
import ssl
import subprocess
import sys
from datetime import timedelta
from pathlib import Path

import pytest

from hsagent.errors import UserError
from hsagent.kiosk.delivery import Delivery
from hsagent.messages.assessment import Assessment
from hsagent.messages.broker import Broker
from hsagent.models.updates.signing import create_key
from hsagent.settings import load_settings
from hsdashboard.fleet.authority import Authority
from hsdashboard.fleet.sender import Sender
from hsdashboard.ingest import gaps
from hsdashboard.ingest.worker import Worker
from hsdashboard.store.tables import records
from tests.dashboard.support import hsdashboard, in_threads, rows
from tests.support.mosquitto import Mosquitto, free_port, wait_until

SYSTEMD = Path(__file__).parents[2] / "systemd"


class Deployment:
    """Only the paths and the ports differ from what is shipped."""

    def __init__(self, folder):
        self.folder, self.tls = folder, folder / "tls"
        hsdashboard("authority", "127.0.0.1", "--authority", self.tls)
        self.mosquitto = Mosquitto(folder / "broker")
        self.url = f"mqtts://127.0.0.1:{self.mosquitto.port}"
        self.inner_url = f"mqtts://127.0.0.1:{(inner_port := free_port())}"
        config = (SYSTEMD / "mosquitto" / "hsagent.conf").read_text()
        for shipped, here in {
            "listener 8883": f"listener {self.mosquitto.port} 127.0.0.1",
            "listener 8884": f"listener {inner_port}",
            "/etc/hsdashboard/tls": str(self.tls),
            "acl_file /etc/mosquitto": f"acl_file {SYSTEMD / 'mosquitto'}",
        }.items():
            assert shipped in config
            config = config.replace(shipped, here)
        main = f"user {getpass.getuser()}\npersistence true\npersistence_location {folder}/\n"
        self.mosquitto.config.write_text(main + config)
        self.peers = []

    def enrol(self, kiosk, *more):
        out = self.folder / kiosk
        hsdashboard(
            "enrol", kiosk, "--out", out, "--authority", self.tls, "--broker", self.url, *more
        )
        return self.broker(self.url, out / "kiosk")

    @property
    def dashboard(self):
        return self.broker(self.inner_url, self.tls / "dashboard")

    def broker(self, url, stem):
        files = self.tls / "ca.crt", stem.with_suffix(".crt"), stem.with_suffix(".key")
        return Broker(url, None, None, *files)

    def connect(self, broker, client_id="any"):
        self.peers.append(Peer(broker, client_id))
        return self.peers[-1]


class Peer:
    def __init__(self, broker, client_id):
        self.client = broker.client(client_id, reconnect=False)
        self.topics, self._answers = [], []
        self.client.on_message = lambda _c, _d, message: self.topics.append(message.topic)
        self.client.on_publish = self.client.on_subscribe = self.client.on_connect = self._answer
        self.client.connect(broker.host, broker.port)
        self._await()

    def _answer(self, _client, _data, _id, reason, _properties):
        self._answers.append(reason)

    def _await(self):
        while not self._answers:
            if self.client.loop():
                raise ConnectionError("the broker hung up")
        return self._answers.pop()

    def may_write(self, topic):
        self.client.publish(topic, "{}", qos=1)
        return not self._await().is_failure

    def listen(self, topic):
        self.client.subscribe(topic, qos=1)
        self._await()

    def heard_up_to(self, topic):
        wait_until(lambda: self.client.loop(0.1) or topic in self.topics)
        return self.topics


@pytest.fixture
def fleet(tmp_path):
    deployment = Deployment(tmp_path)
    deployment.mosquitto.start()
    yield deployment
    for peer in deployment.peers:
        peer.client.disconnect()
    deployment.mosquitto.kill()


def test_an_enrolled_kiosk_reaches_the_dashboard_and_gets_its_commands(fleet, engine, monkeypatch):
    fleet.enrol("north-1.a", "--signing-key", create_key(fleet.folder / "signing.key"))
    config = fleet.folder / "north-1.a" / "enrolment.toml"
    settings = load_settings(config, {"state_dir": fleet.folder / "state"})
    assert settings.rollout.public_key_file.read_text().startswith("-----BEGIN PUBLIC KEY")
    with Delivery(settings, []) as delivery:
        unheard = delivery.add_result(Assessment(status="ok"))
        assert delivery.flush(90)
        monkeypatch.setattr(gaps, "PATIENCE", timedelta(0))
        worker = Worker(engine, fleet.dashboard)
        with in_threads(worker, Sender(engine, fleet.dashboard)):
            wait_until(worker.subscribed.is_set)
            heard = delivery.add_result(Assessment(status="ok"))
            wait_until(lambda: len(rows(engine, records)) == 2)
    assert {row.id for row in rows(engine, records)} == {heard.id, unheard.id}


def test_a_kiosk_writes_only_its_own_topics(fleet):
    kiosk = fleet.connect(fleet.enrol("k1"))
    for kind in ("result", "exam", "status", "health", "response", "audio"):
        assert kiosk.may_write(f"hsagent/v1/k1/{kind}")
        assert not kiosk.may_write(f"hsagent/v1/k2/{kind}")
    for topic in ("hsagent/v1/k1/command", "hsagent/v1/k2/command", "elsewhere"):
        assert not kiosk.may_write(topic)
    assert not fleet.connect(fleet.dashboard).may_write("hsagent/v1/k1/result")


def test_a_kiosk_reads_only_its_own_commands(fleet):
    kiosk, other = fleet.connect(fleet.enrol("k1")), fleet.connect(fleet.enrol("k2"))
    dashboard = fleet.connect(fleet.dashboard)
    kiosk.listen("#")
    assert other.may_write("hsagent/v1/k2/result")
    assert dashboard.may_write("hsagent/v1/k2/command")
    assert dashboard.may_write("hsagent/v1/k1/command")
    assert kiosk.heard_up_to("hsagent/v1/k1/command") == ["hsagent/v1/k1/command"]


def test_a_kiosk_with_anothers_client_id_does_not_end_that_session(fleet):
    dashboard = fleet.connect(fleet.dashboard, "worker")
    fleet.connect(fleet.enrol("k1"), "worker")
    assert dashboard.may_write("hsagent/v1/k1/command")


def test_only_certificates_that_the_fleet_issued_and_has_not_revoked_get_in(fleet):
    lost, kept = fleet.enrol("lost"), fleet.enrol("kept")
    fleet.connect(lost)
    hsdashboard("revoke", "lost", "--authority", fleet.tls)
    hsdashboard("authority", "127.0.0.1", "new.example", "--authority", fleet.tls)
    fleet.mosquitto.stop()
    fleet.mosquitto.start()
    Authority.create(fleet.folder / "other", ["127.0.0.1"])

    for refused in (
        lost,
        fleet.broker(fleet.url, fleet.folder / "other" / "dashboard"),
        Broker(fleet.url, ca_file=fleet.tls / "ca.crt"),
        Broker(fleet.url.replace("mqtts", "mqtt")),
    ):
        with pytest.raises((ConnectionError, ssl.SSLError)):
            fleet.connect(refused)
    assert fleet.connect(kept).may_write("hsagent/v1/kept/result")
    shutil.rmtree(fleet.folder / "lost")
    assert fleet.connect(fleet.enrol("lost")).may_write("hsagent/v1/lost/result")


def test_enrolment_refuses_mistakes_before_it_takes_the_id(fleet):
    create_key(private := fleet.folder / "signing.key")
    for arguments, cause in {
        ("a+b",): "can't be a kiosk ID",
        ("k1", "--signing-key", private): "is the private key",
        ("k1", "--signing-key", fleet.tls / "ca.crt"): "no Ed25519 public key",
        ("k1", "--broker", "mqtt://127.0.0.1"): "uses TLS",
        ("k1", "--out", fleet.tls): "not empty",
    }.items():
        with pytest.raises(UserError, match=cause):
            fleet.enrol(*arguments)
    assert fleet.enrol("k1").key_file.stat().st_mode & 0o077 == 0
    with pytest.raises(UserError, match="already enrolled"):
        fleet.enrol("k1")


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd-analyze")
@pytest.mark.parametrize("name", ["hsdashboard.service", "hsdashboard-ingest@.service"])
def test_the_units_verify(name, tmp_path):
    unit = tmp_path / name
    text = (SYSTEMD / name).read_text()
    unit.write_text(text.replace("/opt/hsdashboard/bin/hsdashboard", sys.executable))
    done = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert (done.returncode, "hsdashboard" in done.stderr) == (0, False), done.stderr

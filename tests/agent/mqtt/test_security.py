import logging
import subprocess

import pytest

from hsagent.doctor.delivery import check_broker
from hsagent.errors import UserError
from tests.support.delivery import HEARD, kiosk, settings_for
from tests.support.mosquitto import Mosquitto, wait_until


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")

    def certify(name, more=""):
        command = (
            "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes "
            f"-subj /CN={name} -keyout {name}.key -out {name}.crt {more}"
        )
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)

    for authority in ("ca", "stranger"):
        certify(authority, "-addext keyUsage=critical,keyCertSign")
    signed = "-CA ca.crt -CAkey ca.key -addext basicConstraints=CA:FALSE"
    certify("broker", f"{signed} -addext subjectAltName=IP:127.0.0.1")
    certify("k1", signed)
    return folder


@pytest.fixture(scope="module")
def tls_port(keys):
    broker = Mosquitto(
        keys / "broker",
        f"cafile {keys}/ca.crt\ncertfile {keys}/broker.crt\nkeyfile {keys}/broker.key\n"
        "require_certificate true\nuse_identity_as_username true",
    ).start()
    yield broker.port
    broker.kill()


def tls(keys, port, url="mqtts://127.0.0.1", **changes):
    files = {"ca_file": "ca.crt", "cert_file": "k1.crt", "key_file": "k1.key"} | changes
    return {"url": f"{url}:{port}"} | {key: name and keys / name for key, name in files.items()}


def test_tls_with_a_client_certificate(state, keys, tls_port):
    with kiosk(state, broker=tls(keys, tls_port)) as delivery:
        delivery.add_result(HEARD)
        assert delivery.flush(90)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ca_file": "stranger.crt"}, "not trusted"),
        ({"ca_file": None}, "not trusted"),
        ({"url": "mqtts://localhost"}, "not trusted.*mismatch"),
        ({"cert_file": None, "key_file": None}, "certificate"),
        ({"key_file": "stranger.key"}, "matching PEM files"),
        ({"ca_file": "absent.crt"}, "absent.crt"),
        ({"url": "mqtt://127.0.0.1"}, "no TLS"),
    ],
    ids=str,
)
def test_a_tls_fault_is_named(state, keys, tls_port, changes, message):
    with pytest.raises(UserError, match=message):
        check_broker(settings_for(state, broker=tls(keys, tls_port, **changes)))


def test_passwords_come_from_a_file_or_the_environment_and_go_nowhere_else(
    state, tmp_path, monkeypatch, caplog
):
    caplog.set_level(logging.DEBUG)
    passwords, secret = tmp_path / "passwords", tmp_path / "secret"
    subprocess.run(["mosquitto_passwd", "-c", "-b", passwords, "k1", "right hunter2"], check=True)
    secret.write_bytes("right hunter2 \r\n \r\n".encode("utf-8-sig"))
    broker = Mosquitto(tmp_path / "broker", f"password_file {passwords}").start()
    login = {"broker.username": "k1", "broker.password_file": secret}
    try:
        with kiosk(state, broker.url, **login) as delivery:
            delivery.add_result(HEARD)
            assert delivery.flush(90)
        monkeypatch.setenv("HSAGENT_BROKER_PASSWORD", "wrong hunter2")
        with kiosk(state, broker.url, **login) as delivery:
            delivery.add_result(HEARD)
            wait_until(lambda: "user name and password" in delivery.state().detail)
            assert delivery.state().backlog == 1
    finally:
        broker.kill()
    settings = settings_for(state, broker.url, **login)
    assert "hunter2" not in f"{caplog.text}{settings!r}{settings.broker.resolve()!r}"
    assert not any(b"hunter2" in path.read_bytes() for path in state.iterdir())

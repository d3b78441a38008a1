"""The unit, the notifications and the installer, as far as they go with no booted systemd."""

import os
import shutil
import socket
import subprocess
import sys

import pytest

from hsagent.models.updates.signing import create_key
from hsagent.settings import load_settings
from hsagent.systemd import Notifier
from tests.support.delivery import REPOSITORY

SYSTEMD = REPOSITORY / "systemd"

# Stands in for a system Python, pip and uv, which would download for minutes. A virtual
# environment that it makes runs the tests' own Python, where hsagent is already installed.
FAKE_PYTHON = f"""#!/bin/bash
echo "$0 $*" >>"$CALLS"
case "$1 $2" in
"-c "*) [ -z "$OLD_PYTHON" ] ;;
"-m venv") rm -rf "$4"; install -D "$0" "$4/bin/python"; cp "$0" "$4/bin/uv" ;;
"-m pip") [ -z "$NO_NETWORK" ] ;;
"python install") install -D "$0" "$UV_PYTHON_INSTALL_DIR/cpython-3.11.9-linux/bin/python3.11" ;;
*) exec "{sys.executable}" "$@" ;;
esac
"""


@pytest.fixture
def root(tmp_path):
    return tmp_path / "a root"


@pytest.fixture
def install(tmp_path, root):
    (tmp_path / "python3").write_text(FAKE_PYTHON)
    (tmp_path / "python3").chmod(0o755)

    def run(*arguments, **environment):
        fakes = {"PATH": f"{tmp_path}:{os.environ['PATH']}", "CALLS": str(tmp_path / "calls")}
        command = [SYSTEMD / "install.sh", "--root", root, *arguments]
        environment = os.environ | fakes | environment
        return subprocess.run(command, env=environment, capture_output=True, text=True)

    return run


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd-analyze")
def test_the_unit_verifies(tmp_path):
    text = (SYSTEMD / "hsagent.service").read_text()
    unit = tmp_path / "hsagent.service"
    unit.write_text(text.replace("/opt/hsagent/current/bin/hsagent", sys.executable))
    done = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "hsagent" not in done.stdout + done.stderr  # A misspelt key is only a warning.


def test_the_configuration_decides_on_the_page_so_a_folder_can_be_watched():
    assert "--ui" not in (SYSTEMD / "hsagent.service").read_text()
    assert load_settings(SYSTEMD / "hsagent.toml").ui.enabled


@pytest.mark.parametrize("written", ["a $b=c", '"a $b=c"', "'a $b=c'\r"])
def test_the_command_reads_the_environment_file_as_systemd_does(tmp_path, written):
    (tmp_path / "environment").write_text(f"# A comment\nHSAGENT_BROKER_PASSWORD={written}\n")
    for name, script in {"id": "echo 0", "hsagent": 'printf %s "$HSAGENT_BROKER_PASSWORD"'}.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    script = (SYSTEMD / "hsagent-command.sh").read_text()
    for folder in ("/opt/hsagent/current/bin", "/etc/hsagent"):
        script = script.replace(folder, str(tmp_path))
    environment = {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    assert (
        subprocess.check_output(["sh", "-c", script, "-", "export"], env=environment) == b"a $b=c"
    )


def test_notifications(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # A socket's path may have only 108 characters.
    monkeypatch.setenv("NOTIFY_SOCKET", "notify")
    monkeypatch.setenv("WATCHDOG_USEC", "3600000000")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind("notify")
        notifier = Notifier()
        for tell in (notifier.ready, notifier.alive, notifier.alive, notifier.stopping):
            tell()
        assert [systemd.recv(99) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"STOPPING=1"]


def test_a_second_run_enrols_and_keeps_the_local_settings(install, root, tmp_path):
    first = install("--screen")
    assert first.returncode == 0, first.stderr
    assert "would run: systemctl enable hsagent.service" in first.stdout
    assert (root / "etc/xdg/autostart/hsagent-screen.desktop").exists()
    config = root / "etc/hsagent/hsagent.toml"
    config.write_text(config.read_text().replace("#pin", "pin"))

    folder = tmp_path / "enrolment"
    create_key(folder / "signing.key")
    (folder / "enrolment.toml").write_text(
        'version = 1\nkiosk = "k7"\n[broker]\nurl = "mqtts://127.0.0.1:1"\n'
        '[rollout]\npublic_key_file = "signing.pub"\n'
    )
    second = install("--enrolment", folder)
    assert second.returncode == 0, second.stderr
    settings = load_settings(config)
    assert (settings.kiosk, settings.broker.url) == ("k7", "mqtts://127.0.0.1:1")
    assert settings.source.pin == "C0:FF:EE:12:34:56"
    assert "# With no url" in config.read_text()
    assert sorted(path.name for path in config.parent.iterdir()) == ["hsagent.toml", "signing.pub"]
    assert settings.rollout.public_key_file.stat().st_mode & 0o777 == 0o640
    assert (root / "opt/hsagent/current").resolve().name == "b"

    (folder / "signing.pub").write_text("spoilt")
    before = config.read_text()
    assert "not an Ed25519 public key" in install("--enrolment", folder).stderr
    assert config.read_text() == before


def test_an_old_python_is_replaced_once_and_a_failed_upgrade_changes_nothing(
    install, root, tmp_path
):
    assert install(OLD_PYTHON="1").returncode == 0
    failed = install(OLD_PYTHON="1", NO_NETWORK="1")
    assert (failed.returncode, "systemctl" in failed.stdout) == (1, False)
    assert (root / "opt/hsagent/current").resolve().name == "a"
    calls = (tmp_path / "calls").read_text()
    assert calls.count("uv python install") == 1
    assert f"bin/python3.11 -m venv --clear {root}/opt/hsagent/a" in calls

"""The unit, its rights and its notifications. scripts/check-systemd runs them under systemd."""

import configparser
import os
import re
import shutil
import socket
import subprocess
import sys

import pytest

from hsagent.host.systemd import Notifier
from hsagent.settings import load_settings
from tests.support.delivery import REPOSITORY

SYSTEMD = REPOSITORY / "systemd"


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


def test_both_kinds_of_polkit_are_told_the_same_rights():
    rules = re.findall(r'"(org\.[^"]+)"', (SYSTEMD / "polkit/hsagent.rules").read_text())
    entries = configparser.ConfigParser()
    entries.read(SYSTEMD / "polkit/hsagent.pkla")
    first, *granted = (entries[name] for name in entries.sections())
    assert (first["Action"], first["ResultAny"]) == ("*", "no")
    assert {entry["Identity"] for entry in (first, *granted)} == {"unix-user:hsagent"}
    assert sorted(a for entry in granted for a in entry["Action"].split(";")) == sorted(rules)
    documented = (REPOSITORY / "docs/administrator/boards.md").read_text()
    assert [action for action in rules if f"`{action.split('.', 3)[3]}`" not in documented] == []

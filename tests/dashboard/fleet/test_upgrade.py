"""A release's whole way, from the dashboard's form to a real agent that runs it or goes back."""

import json
import os
import socket
import subprocess
import tempfile
import threading
from contextlib import contextmanager

import pytest

from hsagent.software import updater
from hsagent.software.installation import Installation
from hsagent.software.order import REQUEST_NAME
from hsdashboard.store.tables import commands, records
from tests.dashboard.pages import Form, words
from tests.dashboard.support import only, rows, submit
from tests.support.delivery import examine
from tests.support.delivery import kiosk as stored_kiosk
from tests.support.kiosk import PageSocket
from tests.support.mosquitto import wait_until
from tests.support.releases import AGENT, install, release_file, switch, without_sync

pytestmark = only("sqlite")

# It stores an exam, leaves every format unreadable to the old release, and never gets online.
BROKEN = f"""{AGENT}
def before():
    import pathlib, sqlite3
    from hsagent.kiosk import launch, upgrading
    from hsagent.mqtt import publisher
    from tests.support.delivery import examine, kiosk
    state, run = pathlib.Path(os.environ["HSAGENT_STATE_DIR"]), launch.run_kiosk
    with kiosk(state) as delivery:
        examine(delivery, "on-trial")
    def run_and_migrate(*arguments, **more):
        try:
            run(*arguments, **more)
        finally:
            sqlite3.connect(state / "kiosk.db").execute("PRAGMA user_version = 200")
            (state / "page-settings.json").write_text('{{"version": 200}}')
    launch.run_kiosk, publisher.connect, upgrading.LONGEST_TRIAL_S = run_and_migrate, None, 1.0
"""


@contextmanager
def service(opt, state, log, **environment):
    """Does with the units what systemd does. Yields the slot of each start so far."""
    stop, starts = threading.Event(), []

    def run_once(notify):
        switch("ExecStartPre", opt, state)
        starts.append((opt / "current").readlink().name)
        variables = os.environ | environment | {"NOTIFY_SOCKET": notify.getsockname()}
        with log.open("w") as output:
            command = [opt / "current/bin/hsagent", "run"]
            agent = subprocess.Popen(command, env=variables, stdin=subprocess.PIPE, stderr=output)
        while agent.poll() is None:
            if stop.is_set():
                agent.terminate()
            if (state / REQUEST_NAME).exists():
                (state / REQUEST_NAME).unlink()
                updater.prepare(Installation((opt / "current").resolve()), state)
            try:
                if notify.recv(99) == b"READY=1":
                    switch("ExecStartPost", opt, state)
            except TimeoutError:
                continue
        agent.stdin.close()
        result = "exit-code" if agent.returncode else "success"
        switch("ExecStopPost", opt, state, SERVICE_RESULT=result, EXIT_STATUS=str(agent.returncode))

    def run():
        with (
            tempfile.TemporaryDirectory() as short,
            socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notify,
        ):
            notify.bind(f"{short}/notify")
            notify.settimeout(0.1)
            while not stop.is_set() and len(starts) < 6:
                run_once(notify)

    thread = threading.Thread(target=run)
    thread.start()
    try:
        yield starts
    finally:
        stop.set()
        thread.join()


def test_a_broken_release_goes_back_and_a_good_one_waits_for_the_patient(
    tmp_path, engine, admin, dashboard, mosquitto, monkeypatch
):
    state, log, opt = tmp_path / "state", tmp_path / "log", install(tmp_path, AGENT).folder
    monkeypatch.setenv("PATH", without_sync(tmp_path))
    journalctl = tmp_path / "no-sync/journalctl"
    journalctl.write_text(f"#!/bin/sh\n[ $1 = --sync ] || tail -n 1 '{log}'\n")
    journalctl.chmod(0o755)
    with stored_kiosk(state) as delivery:
        examine(delivery, "before")
    settings = {"STATE_DIR": state, "KIOSK": "k1", "BROKER_URL": mosquitto.url, "DEVICE": "pipe"}
    settings |= {"SOURCE_PIPE_RATE_HZ": 4000, "UI_ENABLED": "true", "UI_PORT": 0, "MODELS": "cad"}

    def send(version, code):
        file = release_file(tmp_path, version, code=code, changing="1.1")
        page = submit(admin, "/software/upload", files={"release": file.read_bytes()})
        Form(admin, page, "/send").send(kiosks="k*")

    def wait_for(wanted):
        def latest():
            return [row for row in rows(engine, commands) if row.release][-1]

        wait_until(lambda: latest().state in (wanted, "failed"), wanted, 120)
        assert latest().state == wanted, latest().detail
        return latest().detail

    def page():
        return PageSocket(log.read_text().rpartition("page is at ")[2].split()[0])

    variables = {f"HSAGENT_{name}": str(value) for name, value in settings.items()}
    with dashboard(), service(opt, state, log, **variables) as starts:
        wait_until(lambda: len(rows(engine, records)) == 2, "the first exam", 120)
        send("2.0", BROKEN)
        reason = wait_for("failed")
        assert reason.startswith("2.0 went back: it ended with status 1: hsagent: it did not reach")
        assert starts == ["a", "b", "a"]
        wait_until(lambda: len(rows(engine, records)) == 4, "the exam from the trial")
        for path in ("/software", "/kiosks/k1"):
            wait_until(lambda path=path: "2.0 went back: it ended" in words(admin.get(path)))
        assert "1.0 Upgrade failed" in words(admin.get("/fleet"))

        wait_until(lambda: "page is at" in log.read_text())
        with page() as old:
            old.tap("start", age_years=40)
            old.state(lambda now: now["stage"] == "site")
            send("2.1", AGENT)
            wait_for("staged")
            with pytest.raises(AssertionError):
                wait_until(lambda: len(starts) > 3, timeout_s=2.5)
            old.tap("stop")
            old.state(lambda now: now["carried"])
            old.tap("start", age_years=40, danger_signs=["chest_pain"])
            old.state(lambda now: now["stage"] == "site")
            old.tap("stop")
            old.state(lambda now: now["stage"] == "outcome")
            old.tap("done")
            old.state(lambda now: now["upgrading"])
        assert wait_for("succeeded") == "2.1 is in use"
        wait_until(lambda: "2.1 Serial" in words(admin.get("/software")).partition("Releases")[0])
        assert "Upgrade failed" not in words(admin.get("/fleet"))
    assert starts == ["a", "b", "a", "b"]
    assert sorted(json.loads(row.body)["seq"] for row in rows(engine, records)) == [1, 2, 3, 4, 5]
    assert not [path.name for path in state.iterdir() if "upgrade" in path.name]

"""`run`, `doctor` and `demo`, as their users start them."""

import json
import logging
import os
import pty
import re
import socket
import sys
import urllib.request

import numpy as np
import psutil
import pytest
import soundfile

from hsagent.cli import main
from hsagent.kiosk.console import Console
from hsagent.models.catalogue import load_models
from hsagent.screening import screen_file
from hsagent.ui.pin import FREE_ATTEMPTS, Pin
from hsagent.ui.refusal import Refusal
from hsbridge.stream import LinkChange
from tests.support.bundles import copy_bundle
from tests.support.kiosk import RATE_HZ, Program, air, chest, running_kiosk, subscriber
from tests.support.mosquitto import wait_until
from tests.support.stethoscope import VirtualStethoscope, littmann_notifications, virtual_radio


@pytest.fixture
def hsagent(monkeypatch, capsys, tmp_path):
    """Runs the command in this process, which saves seconds. Gives status, output and errors."""

    def run(*arguments):
        given = ["hsagent", *map(str, arguments), "--state-dir", str(tmp_path / "state")]
        monkeypatch.setattr(sys, "argv", given)
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    monkeypatch.setattr(logging.getLogger(), "handlers", [])
    return run


def wav(path, *sounds):
    soundfile.write(path, np.concatenate(sounds), RATE_HZ)
    return path


def test_the_fast_simulator_is_one_published_recording(hsagent, mosquitto):
    options = ["--device", "simulator", "--fast", "--heart-rate", 160, "--json", "--kiosk", "k2"]
    with subscriber(mosquitto, "hsagent/v1/k2/result") as published:
        status, out, _ = hsagent("run", *options, "--broker", mosquitto.url)
        (result,) = wait_until(lambda: published, "the result")
    assert (status, json.loads(out)) == (0, result)
    assert (result["status"], result["duration_s"], result["simulated"]) == ("ok", 30, True)
    assert result["heart_rate_bpm"] == pytest.approx(160, abs=4)


def test_a_fast_replay_longer_than_the_ring_loses_nothing(hsagent, tmp_path):
    sound = np.concatenate([air(140), chest(9, 60), air(), chest(9, 110)])
    (tmp_path / "raw").write_bytes(b"".join(littmann_notifications(sound)))
    status, out, _ = hsagent("run", "--replay", tmp_path / "raw", "--fast", "--json")
    results = [json.loads(line) for line in out.splitlines()]
    assert [result["heart_rate_bpm"] for result in results] == pytest.approx([60, 110], abs=3)
    assert (status, [result["gaps"] for result in results]) == (0, [0, 0])


def test_a_file_with_no_heartbeat_says_what_to_fix(hsagent, tmp_path):
    path = wav(tmp_path / "silent.wav", np.zeros(8 * RATE_HZ))
    status, out, _ = hsagent("run", "--device", f"file:{path}", "--fast")
    assert status == 0
    assert re.fullmatch(r"#1 poor signal: No sound.*\n", out)


def test_a_terminal_gets_a_live_line(monkeypatch, tmp_path):
    monkeypatch.setattr(logging.getLogger(), "handlers", [])
    screen, terminal = pty.openpty()
    monkeypatch.setenv("TERM", "xterm")
    with os.fdopen(terminal, "w") as stderr, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", stderr)
        with running_kiosk(tmp_path / "state", ["cad"]) as bench:
            console = Console(as_json=False)
            for sound in (air(), chest(9)):
                bench.feed(sound)
                console.refresh(bench.kiosk)
        shown = os.read(screen, 4096).decode()
    os.close(screen)
    assert re.search(r"Ready\..*\r\x1b\[Ksignal good \| 7\d bpm \| [89] of 30 s$", shown)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--device", "file:missing.wav"], "missing.wav does not exist"),
        (["--device", f"file:{__file__}"], "test_commands.py"),
        (["--device", "litman"], "'litman' is not a device"),
        (["--device", "simulator", "--model", "nowhere"], "there is no model nowhere"),
        (["--device", "simulator", "--kiosk", "a/#"], "kiosk ID"),
        (["--device", "simulator", "--heart-rate", "900"], "200"),
        (["--device", "folder:.", "--ui"], "an exam needs a live stethoscope"),
    ],
)
def test_bad_input_gets_one_line(hsagent, options, cause):
    line, out, err = hsagent("run", *options)
    assert cause in line
    assert ("\n" in line, out, err) == (False, "", "")


def test_a_model_that_fails_its_self_test_screens_nobody(hsagent, tmp_path):
    model = copy_bundle(tmp_path / "model", self_test=[99.0])
    line, out, _ = hsagent("run", "--device", "simulator", "--fast", "--model", model)
    assert ("failed its self-test" in line, out) == (True, "")


def test_a_devices_fault_is_logged_once(tmp_path, caplog):
    fault = LinkChange("fault", "no Littmann CORE is in range")
    with running_kiosk(tmp_path, ["cad"]) as bench:
        bench.feed(LinkChange("searching", "looking"), fault, fault)
    said = [r.getMessage() for r in caplog.records if r.name == "hsagent.kiosk.loop"]
    assert said == ["hsagent: no Littmann CORE is in range"]


def test_with_no_adapter_it_says_so_and_keeps_trying(tmp_path):
    no_bluetooth = {"DBUS_SYSTEM_BUS_ADDRESS": f"unix:path={tmp_path}/none"}
    with Program(tmp_path, "run", **no_bluetooth) as agent:
        agent.wait_for(lambda: "\n" in agent.stderr, "a message")
        assert agent.process.poll() is None
    assert re.fullmatch(r"hsagent: no Bluetooth adapter.*\n", agent.stderr)
    assert agent.process.returncode == 0


def test_sigterm_keeps_the_placement_in_hand_and_tells_systemd(tmp_path, tmp_path_factory):
    address = str(tmp_path_factory.mktemp("n") / "s")
    options = ("run", "--device", "pipe", "--rate", RATE_HZ, "--json")
    patient = {"HSAGENT_SOURCE_QUIET_S": "600", "NOTIFY_SOCKET": address}
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(address)
        with Program(tmp_path, *options, **patient) as agent:
            agent.pipe(chest(20))  # More than a pipe holds, so most has been read on return.
            agent.wait_for(lambda: "of 30 s" in agent.stderr, "the live line")
            assert agent.results == []
        systemd.settimeout(90)
        told = [systemd.recv(100)]
        while b"STOPPING=1" not in told[-1]:
            told.append(systemd.recv(100))
    assert b"READY=1" in told[0]
    assert (agent.process.returncode, [r["status"] for r in agent.results]) == (0, ["ok"])


def test_each_file_in_a_folder_gets_one_result_once(tmp_path):
    (inbox := tmp_path / "inbox").mkdir()
    heart = wav(inbox / "heart.wav", chest(9), air(), chest(9))
    wav(inbox / "silent.wav", np.zeros(8 * RATE_HZ))
    options = ("run", "--device", f"folder:{inbox}", "--state-dir", tmp_path / "state", "--json")
    with Program(tmp_path / "first", *options) as agent:
        agent.wait_for(lambda: len(agent.results) == 2, "two results")
    results = {result["recording"]: result for result in agent.results}
    analysed = screen_file(heart, load_models()).finish().model_dump(by_alias=True)
    assert {key: results["heart.wav"][key] for key in analysed} == analysed
    assert results["silent.wav"]["status"] == "poor_signal"

    wav(inbox / "later.wav", chest(9))
    with Program(tmp_path / "second", *options, HSAGENT_AUDIO_KEEP="true") as agent:
        agent.wait_for(lambda: agent.results, "a result")
    assert [(result["seq"], result["recording"]) for result in agent.results] == [(3, "later.wav")]
    (kept,) = (tmp_path / "state").rglob("*.flac")
    assert soundfile.info(kept).duration == 9


def test_a_forgotten_pin_is_reset_while_the_kiosk_waits_out_wrong_guesses(hsagent, tmp_path):
    assert "no kiosk has run" in hsagent("reset-pin")[0]
    (tmp_path / "state").mkdir()
    pin = Pin(tmp_path / "state")
    pin.set("1234")
    for _ in range(FREE_ATTEMPTS):
        with pytest.raises(Refusal):
            pin.check("0000")
    status, out, _ = hsagent("reset-pin")
    assert status == 0
    pin.check(re.search(r"\d{6}", out)[0])
    with pytest.raises(Refusal, match="pin_wrong"):
        pin.check("1234")


def verdicts(report):
    return {line.split()[1]: line.split()[0] for line in report.splitlines()}


def test_doctor_passes_a_healthy_kiosk(hsagent, mosquitto, monkeypatch):
    monkeypatch.setenv("HSAGENT_TRUST_CLOCK", "true")
    with virtual_radio(VirtualStethoscope(littmann_notifications(chest(70)))):
        status, out, _ = hsagent("doctor", "--broker", mosquitto.url)
    parts = ["system", "adapter", "device", "models", "kernels", "page", "clock", "disk", "broker"]
    assert (status, list(verdicts(out))) == (0, parts), out
    assert "Littmann CORE 1234" in out
    assert re.search("entropies in (C|NumPy)", out)


def test_doctor_takes_the_flags_that_its_advice_names(hsagent):
    assert "give --rate" in hsagent("doctor", "--device", "pipe")[1]
    assert verdicts(hsagent("doctor", "--device", "pipe", "--rate", 8000)[1])["device"] == "ok"


def test_doctor_reports_every_fault(hsagent, mosquitto, bundle, monkeypatch, tmp_path):
    mosquitto.stop()
    model = bundle("cad", positive=False)
    (model / "model.tflite").write_bytes(b"torn")
    (tmp_path / "state").write_text("a file in the folder's place")
    monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", f"unix:path={tmp_path}/none")
    status, out, _ = hsagent("doctor", "--broker", mosquitto.url, "--model", model)
    faults = {part for part, verdict in verdicts(out).items() if verdict == "FAULT"}
    assert (status, faults - {"clock"}) == (1, {"adapter", "models", "disk", "broker"}), out
    assert "systemctl start bluetooth" in out


def test_in_a_script_the_demo_shows_a_result_and_ends(tmp_path):
    """It leaves a real kiosk's settings alone, and needs neither TensorFlow nor PortAudio."""
    for name in ("tensorflow", "keras", "pyaudio"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('imported')")
    with Program(tmp_path, "demo", PYTHONPATH=str(tmp_path), PATH="", HSAGENT_KIOSK="real") as demo:
        assert (demo.finish(), demo.stderr) == (0, "")
    result = json.loads(re.search("^{.*", demo.stdout, re.MULTILINE)[0])
    assert (result["status"], result["kiosk"], result["simulated"]) == ("ok", "demo", True)
    assert not (tmp_path / "hsagent").exists()


def test_the_demo_stays_with_a_page_and_a_dashboard_and_cleans_up(tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    opener = tmp_path / "opener"
    opener.write_text(f'#!/bin/sh\necho "$1" > {tmp_path}/opened\n')
    opener.chmod(0o755)
    with Program(tmp_path, "demo", "--stay", TMPDIR=str(scratch), BROWSER=str(opener)) as demo:
        addresses = [
            demo.wait_for(lambda line=line: re.search(line, demo.stdout), line)[1]
            for line in (r"Kiosk page: (\S+) ", r"Dashboard: (\S+) +Sign in as \w+, password \S+")
        ]
        for address in addresses:
            with urllib.request.urlopen(address) as response:
                assert b"<html" in response.read()
        opened = tmp_path / "opened"
        assert wait_until(lambda: opened.exists() and opened.read_text()).strip() == addresses[0]
        children = psutil.Process(demo.process.pid).children()
    assert demo.process.returncode == 0
    assert "Traceback" not in demo.stderr
    assert children
    assert not any(child.is_running() for child in children)
    assert list(scratch.iterdir()) == []

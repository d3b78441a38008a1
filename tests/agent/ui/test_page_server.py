import http.client
import json
import re
import tomllib
from pathlib import Path
from typing import get_args

import numpy as np
import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from hsagent.analysis.ecg.faults import ECG_ADVICE
from hsagent.analysis.faults import ADVICE
from hsagent.capture.history import SoundHistory
from hsagent.capture.recording import Placement
from hsagent.doctor.codes import CODES
from hsagent.errors import UserError
from hsagent.rules.protocols import SITES
from hsagent.settings.ui import Language
from hsagent.ui.server import PageServer
from hsagent.ui.strings import ENGLISH, LANGUAGES, TRANSLATIONS, load_strings
from hsagent.ui.waveform import waveform
from hsbridge.simulator import simulate
from tests.support.mosquitto import wait_until


@pytest.fixture
def server():
    taps = []
    with PageServer(0, load_strings(), taps.append) as server:
        server.taps, server.port = taps, int(server.url.rpartition(":")[2])
        server.show('{"stage": "home"}')
        yield server


def socket_of(server, origin):
    return connect(f"ws://127.0.0.1:{server.port}/socket", origin=origin, open_timeout=90)


@pytest.mark.parametrize(
    ("path", "headers", "status"),
    [
        ("/", {}, 200),
        ("/page.js", {"Host": "localhost:8470", "Origin": "http://localhost:8470"}, 200),
        ("/", {"Host": "other.example"}, 403),
        ("/", {"Host": "localhost.other.example"}, 403),
        ("/strings.json", {"Origin": "http://other.example"}, 403),
        ("/socket", {"Host": "other.example", "Origin": "http://other.example"}, 403),
        ("/../server.py", {}, 404),
    ],
)
def test_pages_go_only_to_their_own_host_and_origin(server, path, headers, status):
    client = http.client.HTTPConnection("127.0.0.1", server.port)
    client.request("GET", path, headers=headers)
    response = client.getresponse()
    client.close()
    assert response.status == status
    assert "frame-ancestors 'none'" in response.getheader("Content-Security-Policy")


@pytest.mark.parametrize("origin", [None, "null", "http://other.example", "http://127.0.0.1:1"])
def test_other_origins_get_no_socket(server, origin):
    with pytest.raises(InvalidStatus, match="403"):
        socket_of(server, origin)


def test_only_valid_taps_get_through(server):
    start = {"action": "start", "step": "s", "age_group": "adult"}
    with socket_of(server, server.url) as socket:
        assert json.loads(socket.recv(90)) == {"stage": "home"}
        for message in ("{", b"\xff", '{"action": "format", "step": "s"}'):
            socket.send(message)
        socket.send(json.dumps(start | {"reference": "7" * 41}))
        socket.send(json.dumps(start | {"reference": " A\n\x1b17 "}))
        assert [tap.reference for tap in wait_until(lambda: server.taps)] == ["A 17"]
        socket.send("x" * 5000)
        with pytest.raises(ConnectionClosed):
            socket.recv(90)


def test_a_port_in_use_is_named(server):
    with pytest.raises(UserError, match=f"port {server.port}: Address already in use"):
        PageServer(server.port, {}, print)


def test_there_are_words_for_everything_that_the_page_can_show():
    strings, static = load_strings(), ENGLISH.with_name("static")
    code = "".join(path.read_text() for path in static.glob("*.*"))
    wanted = set(re.findall(r'(?:data-text=|data-label=|say\()"([\w.]+)"', code))
    wanted |= {f"fault.{code}" for code in ADVICE | ECG_ADVICE}
    wanted |= {f"{table}.{site}" for table in ("site", "where") for site in SITES}
    wanted |= {f"check.{code}" for code in CODES}
    source = "".join(path.read_text() for path in static.parents[1].rglob("*.py"))
    # The last two are faults of the program, and get the words for any failure.
    refusals = set(re.findall(r'(?:Refusal|HostError)\(\s*"(\w+)"', source))
    wanted |= {f"refused.{code}" for code in refusals - {"bad_request", "service_failed"}}
    problems = re.findall(r'problems\.report\(\s*"(\w+)"', source)
    wanted |= {f"problem.{code}" for code in problems}
    assert len(wanted) > 200
    assert wanted - strings.keys() == set()
    assert set(re.findall(r"(\w+): \[\d+, \d+\]", (static / "chest.js").read_text())) == set(SITES)


@pytest.mark.parametrize("language", get_args(Language)[1:])
def test_each_language_is_whole_and_marked_as_a_machines(language):
    def keys(path):
        tables = tomllib.loads(path.read_text())
        return {(name, key) for name in tables.keys() - {"version"} for key in tables[name]}

    assert keys(TRANSLATIONS / f"{language}.toml") == keys(ENGLISH)
    strings = load_strings(language=language)
    assert (strings["page.language"], strings["page.translator"]) == (language, "machine")
    assert language in LANGUAGES


def test_a_translation_of_the_first_releases_page_still_loads():
    strings = load_strings(Path(__file__).with_name("strings-0.1.0.toml"), "es")
    assert (strings["outcome.refer"], strings["outcome.urgent"]) == ("Refer", "Atención inmediata")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_translation_falls_back_to_english(tmp_path, encoding):
    text = '[home]\r\nadult = "Взрослый"\r\nchild = ""\r\n[label]\r\nrhd = "Ревматизм"\r\n'
    (tmp_path / "ru.toml").write_bytes(text.encode(encoding))
    strings = load_strings(tmp_path / "ru.toml")
    words = [strings[key] for key in ("home.adult", "home.child", "label.rhd")]
    assert words == ["Взрослый", "Child", "Ревматизм"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('[home]\nadlut = "x"', r"no string home\.adlut"),
        ('[exam]\nbpm = "{taux} bpm"', r"exam\.bpm must hold \{rate\}"),
        ("[home]\nadult = 3", r"home\.adult must be text"),
        ("[home]\nadult = x", "line 2"),
        ("version = 2", "version 2"),
    ],
)
def test_a_mistake_in_a_translation_is_named(tmp_path: Path, text, cause):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(UserError, match=cause):
        load_strings(tmp_path / "bad.toml")


def test_the_marks_sit_on_the_true_heart_sounds_despite_an_offset():
    heart, history = simulate(9, heart_rate_bpm=66), SoundHistory(4000, has_ecg=False)
    placement = Placement(history, 0, 30, (), None)
    history.append(heart.samples + np.float32(0.4))
    drawn = waveform(placement, placement.live())

    whole = [(start, end, state) for start, end, state in drawn["sounds"] if 0 < start < end < 395]
    assert len(whole) >= 7
    for start, end, state in whole:
        true_s = [(s + e) / 2 for s, e, name in heart.segments if name == state]
        assert min(abs(5 + (start + end) / 200 - at_s) for at_s in true_s) < 0.06
        assert max(drawn["high"][start:end]) > 20
    assert np.median(drawn["high"]) < 10

import re
from pathlib import Path

import pytest

from hsagent.errors import UserError
from hsagent.settings import load_settings
from hsagent.settings.loading import _keys
from tests.support.delivery import REPOSITORY


@pytest.fixture
def config(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "kiosk.toml").write_bytes(text.encode(encoding))
        return tmp_path / "kiosk.toml"

    return write


def test_flags_beat_the_environment_which_beats_the_file(config, monkeypatch):
    path = config('kiosk = "file"\ndevice = "pipe"\nmains_hz = 50\n[broker]\nusername = "u"')
    monkeypatch.setenv("HSAGENT_CONFIG", str(path))
    monkeypatch.setenv("HSAGENT_KIOSK", "environment")
    monkeypatch.setenv("HSAGENT_MAINS_HZ", "60")
    monkeypatch.setenv("HSAGENT_MODELS", "cad,murmur")
    monkeypatch.setenv("HSAGENT_BROKER", "mqtt://127.0.0.1:1")
    monkeypatch.setenv("HSAGENT_SOURCE_PIPE_RATE_HZ", "8000")
    monkeypatch.setenv("HSAGENT_DATA", "not a setting")
    flags = {"kiosk": "flag", "device": None, "models": [], "ui": {"port": 0}, "audio.keep": False}
    got = load_settings(None, flags)
    assert (got.kiosk, got.mains_hz, got.device, got.ui.port) == ("flag", 60, "pipe", 0)
    assert (got.broker.url, got.broker.username) == ("mqtt://127.0.0.1:1", "u")
    assert (got.models, got.source.pipe.rate_hz) == (["cad", "murmur"], 8000)
    assert load_settings(None, {"broker.url": ""}).broker.resolve() is None


def test_paths_start_from_the_file(config, tmp_path):
    (tmp_path / "mine").mkdir()
    text = 'state_dir = "s"\ndevice = "folder:in"\nmodels = ["mine", "cad"]\nui.strings = "~/a"'
    got = load_settings(config(text))
    assert (got.state_dir, got.device) == (tmp_path / "s", f"folder:{tmp_path}/in")
    assert (got.models, got.ui.strings) == ([str(tmp_path / "mine"), "cad"], Path.home() / "a")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_as_windows_saves_them(config, encoding):
    path = config('# Clínica\r\nkiosk = "k1"\r\n[broker]\r\nprotocol = 5\r\n', encoding)
    assert load_settings(path).kiosk == "k1"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('kiosck = "a"', "kiosck is not a setting: did you mean kiosk?"),
        ('[broker]\nusrname = "a"', "did you mean broker.username?"),
        ('[broker]\nkiosk = "a"', "put kiosk above the first [table]"),
        ('pin = "a"', "did you mean source.pin?"),
        ("[brokre]", "brokre is not a setting"),
        ('broker = "mqtt://a"', "write [broker], and under it url"),
        ('kiosk = "a/b"', "can't be a kiosk ID"),
        ("[audio]\nquota_mb = nan", "audio.quota_mb"),
        ("mains_hz = 55", "must be 50 or 60"),
        ("[source.ble]\nrate_hz = 4000", "source.ble.name"),
        ('[broker]\nurl = "http://a"', "mqtt://HOST:PORT"),
        ("kiosk = k1", "line 1"),
        ("version = 2\nnew_key = 1", "version 2 configuration"),
        ('state_dir = ""', "state_dir"),
        ("# Clínica", "save it as UTF-8"),
    ],
)
def test_a_mistake_is_named_with_its_file(config, text, message):
    with pytest.raises(UserError, match=f"kiosk.toml.*{re.escape(message)}"):
        load_settings(config(text, "latin-1"))


@pytest.mark.parametrize("name", ["HSAGENT_BROKER_PASWORD", "HSAGENT_UI_PORT"])
def test_a_mistake_in_the_environment_names_the_variable(monkeypatch, name):
    monkeypatch.setenv(name, "hunter2")
    with pytest.raises(UserError, match=name) as caught:
        load_settings()
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize("line", ['password = "hunter2"', 'url = "mqtt://u:hunter2@127.0.0.1"'])
def test_a_password_in_the_file_is_refused_and_not_repeated(config, line):
    with pytest.raises(UserError, match="password") as caught:
        load_settings(config(f"[broker]\n{line}"))
    assert "hunter2" not in str(caught.value)


def test_the_example_works_with_every_key_switched_on(config):
    example = (REPOSITORY / "systemd/hsagent.toml").read_text()
    assert load_settings(config(example)).broker.url is None
    assert load_settings(config(re.sub(r"(?m)^#(?=\w)", "", example))).kiosk == "clinic-1"


def test_every_key_is_documented():
    page = (REPOSITORY / "docs/reference/configuration.md").read_text()
    own = [key for key in _keys() if not key.startswith("source.")]
    assert [key for key in own if f"`{key}`" not in page] == []

"""What was chosen on the page gives way to the file, the environment and the flags."""

import pytest

from hsagent.errors import UserError
from hsagent.settings import load_settings
from hsagent.settings.page import PageSettings

FLEET = {"kiosk": "north-1", "broker.url": "mqtts://north", "broker.key_file": "enrolment/key"}


@pytest.fixture
def load(tmp_path):
    def load(text="", **flags):
        (tmp_path / "kiosk.toml").write_text(f'state_dir = "."\n{text}')
        return load_settings(tmp_path / "kiosk.toml", flags)

    stethoscope = {"device": "audio", "source.pin": "USB card"}
    choices = {"language": {"ui.language": "fr"}, "stethoscope": stethoscope, "fleet": FLEET}
    PageSettings(load()).choose(choices)
    return load


def test_the_page_fills_in_what_the_configuration_leaves_open(load, tmp_path):
    got = load('device = "audio"\nkiosk = "north-1"\n[broker]\nkeepalive_s = 9\n[ui]\nport = 1')
    assert (got.ui.language, got.ui.port, got.source.pin) == ("fr", 1, "USB card")
    assert (got.broker.url, got.broker.keepalive_s) == ("mqtts://north", 9)
    assert got.broker.key_file == tmp_path / "enrolment/key"
    assert not any(map(PageSettings(got).is_fixed, ["language", "stethoscope", "fleet"]))


def test_the_file_the_environment_and_flags_each_win(load, monkeypatch):
    assert load('ui.language = "en"').ui.language == "en"
    assert load(ui={"language": "pt"}).ui.language == "pt"
    monkeypatch.setenv("HSAGENT_UI_LANGUAGE", "hi")
    chosen = PageSettings(load())
    assert (chosen.current.ui.language, chosen.overridden()) == ("hi", ["language"])


@pytest.mark.parametrize(
    ("text", "device", "pin"),
    [('device = "littmann"', "littmann", None), ('source.pin = "C0"', "littmann", "C0")],
)
def test_a_pin_never_goes_to_another_kind_of_device(load, text, device, pin):
    assert (load(text).device, load(text).source.pin) == (device, pin)


@pytest.mark.parametrize("text", ['broker.url = "mqtts://south"', 'kiosk = "south-1"'])
def test_one_fleets_key_never_goes_to_another(load, text):
    got = load(text)
    assert (got.broker.key_file, got.kiosk == "north-1") == (None, False)


@pytest.mark.parametrize("text", ["", '{"choices": {"language": {"ui.language": "xx"}}}'])
def test_a_damaged_file_leads_back_to_the_first_start(load, tmp_path, caplog, text):
    (tmp_path / "page-settings.json").write_text(text)
    assert (load().ui.language, PageSettings(load()).first_start) == ("en", "pending")
    assert "it is damaged" in caplog.text


def test_a_newer_file_is_refused(load, tmp_path):
    (tmp_path / "page-settings.json").write_text('{"version": 2}')
    with pytest.raises(UserError, match="version 2"):
        load()

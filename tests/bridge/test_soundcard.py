"""PyAudio and ALSA for real, with a file in place of the card."""

import os
import subprocess
import sys
import threading
from pathlib import Path
from unittest import mock

import numpy as np
import pyaudio
import pytest

from hsbridge import alsa, soundcard
from hsbridge.options import AudioOptions, SourceOptions
from hsbridge.soundcard import AudioInput, Capture, SoundCardLink, choose
from hsbridge.sources import open_source
from hsbridge.stream import Block, Gap, SourceError
from hsbridge.survey import audio_inputs
from tests.bridge.listening import Heard, listening
from tests.support.mosquitto import wait_until

COUNTS = np.random.default_rng(0).integers(-3000, 3000, (200_000, 2)).astype("<i2")

# ALSA reads its configuration once in a process.
CAPTURE = """
import sys, threading, numpy as np
from hsbridge.options import SourceOptions
from hsbridge.sources import open_source
from hsbridge.stream import Block
options = SourceOptions(pin="THINK", audio={"channel": 2, "ecg_channel": 1}, quiet_s=60)
source, blocks, stop = open_source("audio", options), [], threading.Event()
def keep(event):
    if not isinstance(event, Block):
        print(event)
    elif len(blocks) < 5:
        blocks.append([event.samples, event.ecg_mv])
    else:
        stop.set()
source.run(keep, stop)
np.save(sys.argv[1], np.hstack(blocks))
print(source.check())
"""


@pytest.fixture
def card(tmp_path):
    """The environment of a computer whose one input is named thinklabs."""
    COUNTS.tofile(tmp_path / "in.raw")
    (tmp_path / "alsa.conf").write_text(
        f'pcm.thinklabs {{ type file slave.pcm {{ type null }} file "/dev/null" '
        f'infile "{tmp_path}/in.raw" format raw }}\n'
        "pcm.absent { type hw card 31 }"  # PortAudio aborts unless it has one name to spare.
    )
    no_jack = {"JACK_DEFAULT_SERVER": f"absent-{os.getpid()}", "JACK_NO_START_SERVER": "1"}
    return {**os.environ, **no_jack, "ALSA_CONFIG_PATH": str(tmp_path / "alsa.conf")}


def test_capture_is_exact_and_quiet(card, tmp_path):
    command = [sys.executable, "-c", CAPTURE, tmp_path / "heard.npy"]
    done = subprocess.run(command, env=card, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.splitlines()[-1] == "thinklabs at 44100 Hz"
    samples, ecg_mv = np.load(tmp_path / "heard.npy")
    np.testing.assert_array_equal(samples * 32768, COUNTS[:22050, 1])
    np.testing.assert_allclose(ecg_mv, COUNTS[:22050, 0] / 1000, rtol=1e-6)


def test_hsagent_devices_lists_both_kinds_with_their_pins(card, tmp_path):
    (tmp_path / "stream.bin").touch()
    command = [sys.executable, "-m", "tests.support.stethoscope", tmp_path / "stream.bin"]
    root = Path(__file__).parents[2]
    done = subprocess.run([*command, "--", "devices"], env=card, cwd=root, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    assert b"hsagent run --device littmann --pin C0:00:00:00:00:01\n" in done.stdout
    assert b"hsagent run --device audio --pin thinklabs\n" in done.stdout


def entry(name, rate_hz=44100, hardware=True, default=False):
    return AudioInput(0, name, rate_hz, 1, hardware, default)


def test_an_overflow_is_a_gap():
    heard = Heard()
    capture = Capture(entry("USB"), AudioOptions(), heard.append, threading.Event())
    for status in (0, pyaudio.paInputOverflow, 0):
        assert capture.take(bytes(8), 4, None, status) == (None, pyaudio.paContinue)
    assert [type(event) for event in heard] == [Block, Gap, Block, Block]


def test_inputs_are_chosen_by_name_and_never_guessed():
    usb, second = entry("USB Audio"), entry("USB Audio 2")
    default = entry("default", hardware=False, default=True)
    assert choose([default, usb], None) is usb
    assert choose([entry("pulse", hardware=False), default], None) is default
    assert choose([second, usb], "usb audio (hw:3,0)") is usb
    for inputs, pin, cause in [
        ([usb, second, default], None, "several"),
        ([usb, second], "usb", "several"),
        ([usb, default], "Thinklabs", "no audio input is named"),
        ([], None, "no audio input"),
    ]:
        with pytest.raises(SourceError, match=cause):
            choose(inputs, pin)


CARDS = """\
 0 [Headphones     ]: bcm2835_headpho - bcm2835 Headphones
                      bcm2835 Headphones
 1 [Device         ]: USB-Audio - USB Audio Device
                      C-Media Electronics Inc. USB Audio Device at usb-1.3, full speed
"""
PCM = """\
00-00: bcm2835 Headphones : bcm2835 Headphones : playback 8
01-00: USB Audio : USB Audio : playback 1 : capture 1
"""
USB = "USB Audio Device: USB Audio (hw:1,0)"


@pytest.fixture
def portaudio(monkeypatch, tmp_path):
    """Sets what PortAudio lists beside a Pi's headphones and default input, which are not cards."""
    monkeypatch.setattr(alsa, "PROC", tmp_path)
    monkeypatch.setattr(pyaudio, "PyAudio", lambda: library)
    library = mock.Mock()
    library.get_default_input_device_info.return_value = {"index": 0}

    def lists(inputs):
        named = {"default": 32, "bcm2835 Headphones: - (hw:0,0)": 0} | inputs
        library.get_device_count.return_value = len(named)
        library.get_device_info_by_index = [
            {"index": n, "name": name, "maxInputChannels": count, "defaultSampleRate": 48000}
            for n, (name, count) in enumerate(named.items())
        ].__getitem__
        return library

    return lists


@pytest.mark.parametrize("pin", [None, "USB Audio Device: USB Audio"])
@pytest.mark.parametrize(("listed", "proc"), [({USB: 0}, True), ({}, True), ({USB: 0}, False)])
def test_a_busy_card_is_called_busy_and_nothing_else_is_taken(
    portaudio, tmp_path, pin, listed, proc
):
    if proc:
        (tmp_path / "cards").write_text(CARDS)
        (tmp_path / "pcm").write_text(PCM)
    library = portaudio(listed)
    with pytest.raises(SourceError, match="card USB Audio Device: USB Audio is busy") as raised:
        open_source("audio", SourceOptions(pin=pin)).check()
    assert raised.value.code == "sound_card_busy"
    library.open.assert_not_called()
    assert [each.code for each in audio_inputs(cards_only=True)] == ["sound_card_busy"]


def test_a_card_taken_or_unplugged_later_is_not_replaced_by_the_default(portaudio):
    link = SoundCardLink(AudioOptions(), None)
    portaudio({USB: 1}).open.side_effect = OSError(pyaudio.paDeviceUnavailable, "unavailable")
    with pytest.raises(SourceError, match="is busy"):
        link.check()
    library = portaudio({})
    with pytest.raises(SourceError, match="plug in the stethoscope"):
        link.check()
    library.open.assert_called_once()


WEBCAM = (
    " 2 [Camera         ]: USB-Audio - Camera\n",
    "02-00: USB Audio : USB Audio : capture 1\n",
)


@pytest.mark.parametrize(
    ("has_webcam", "pin", "then"),
    [
        (False, None, "USB Audio Device: USB Audio at"),
        (True, None, "several audio inputs would do"),
        (True, "USB Audio", "several audio inputs would do"),
    ],
)
def test_a_card_that_appears_late_counts_as_if_it_had_been_there(
    portaudio, tmp_path, has_webcam, pin, then
):
    def plug_in(cards, pcm, listed):
        portaudio(listed | ({"Camera: USB Audio (hw:2,0)": 1} if has_webcam else {}))
        (tmp_path / "cards").write_text(cards + has_webcam * WEBCAM[0])
        (tmp_path / "pcm").write_text(pcm + has_webcam * WEBCAM[1])

    plug_in("", "", {})
    with listening(open_source("audio", SourceOptions(pin=pin, quiet_s=600))) as heard:
        assert heard.wait_for("connected").startswith("Camera" if has_webcam else "default")
        plug_in(CARDS, PCM, {USB: 1})
        wait_until(lambda: heard[-1].detail.startswith(then))


def test_a_pinned_input_is_not_interrupted_by_another_card(portaudio, tmp_path, monkeypatch):
    def is_active():
        (tmp_path / "cards").write_text(CARDS)
        (tmp_path / "pcm").write_text(PCM)
        return next(polls)

    monkeypatch.setattr(soundcard, "POLL_S", 0)
    polls = iter([True, True, True, False])
    portaudio({}).open.return_value.is_active = is_active
    SoundCardLink(AudioOptions(), "default").stream(Heard().append, threading.Event())
    assert list(polls) == []


def test_a_headset_profile_gets_a_warning():
    assert "filter out heart sounds" in entry("Scope Hands-Free").label
    assert "filter out heart sounds" in entry("Scope", rate_hz=8000).label
    assert "filter" not in entry("USB Audio").label


def test_missing_pyaudio_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyaudio", None)
    with pytest.raises(SourceError, match="'audio' extra"):
        open_source("audio")

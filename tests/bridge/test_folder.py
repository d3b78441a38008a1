import io
import os

import numpy as np
import pytest
import soundfile

from hsbridge import folder
from hsbridge.ledger import Ledger
from hsbridge.sources import open_source
from hsbridge.stream import SourceError
from tests.bridge.files.recorders import phone_file
from tests.bridge.listening import listening
from tests.support.mosquitto import wait_until

COUNTS = np.random.default_rng(0).integers(-3000, 3000, 9000).astype(np.int16)


def wav(counts=COUNTS):
    content = io.BytesIO()
    soundfile.write(content, counts, 4000, format="WAV")
    return content.getvalue()


@pytest.fixture
def inbox(tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "POLL_S", 0.02)
    monkeypatch.setattr(folder, "SETTLE_S", 0.05)
    monkeypatch.setattr(folder, "RESCAN_S", 0.1)
    (tmp_path / "inbox").mkdir()
    return tmp_path / "inbox"


def watching(inbox):
    return listening(open_source(f"folder:{inbox}", state_dir=inbox.parent / "state"))


def until_taken(heard, inbox, name):
    """Add a file and wait for it: everything older has had its turn by then."""
    (inbox / name).write_bytes(wav(COUNTS[:10]))
    wait_until(lambda: name in [ending.name for ending in heard.endings], name)
    return [ending.name for ending in heard.endings]


def test_files_come_oldest_first_and_others_are_left_alone(inbox):
    for age_s, name in enumerate(["b.WAV", "a.wav", "notes.txt", "._a.wav", "c.wav.part"]):
        (inbox / name).write_bytes(wav())
        os.utime(inbox / name, (age_s, age_s))
    (inbox / "folder.wav").mkdir()
    with watching(inbox) as heard:
        assert until_taken(heard, inbox, "z.wav") == ["b.WAV", "a.wav", "z.wav"]
    np.testing.assert_array_equal(heard.samples[:18000] * 32768, np.tile(COUNTS, 2))


def test_a_file_is_done_only_once_its_result_is_stored(inbox):
    for name in ("stored.wav", "touched.wav", "replaced.wav", "unstored.wav"):
        (inbox / name).write_bytes(wav())
    with watching(inbox) as heard:
        assert len(until_taken(heard, inbox, "y.wav")) == 5
    for ending in heard.endings:
        if ending.name != "unstored.wav":
            ending.stored()
    os.utime(inbox / "touched.wav", (5, 5))
    (inbox / "replaced.wav").write_bytes(wav(-COUNTS))
    with watching(inbox) as heard:
        assert until_taken(heard, inbox, "z.wav") == ["unstored.wav", "replaced.wav", "z.wav"]


@pytest.mark.parametrize("start", [wav()[:5000], wav()[:40] + bytes(4) + wav()[44:5000], b""])
def test_a_writer_that_pauses_is_waited_for(inbox, start):
    (inbox / "slow.wav").write_bytes(start)
    with watching(inbox) as heard:
        assert until_taken(heard, inbox, "z.wav") == ["z.wav"]
        (inbox / "slow.wav").write_bytes(wav())
        wait_until(lambda: len(heard.endings) == 2)
    np.testing.assert_array_equal(heard.samples[10:] * 32768, COUNTS)


def test_a_file_that_stays_broken_gets_an_error_and_no_sound(inbox, monkeypatch):
    monkeypatch.setattr(folder, "PATIENCE_S", 0.1)
    (inbox / os.fsdecode(b"caf\xe9.wav")).write_bytes(wav()[:15000])
    with watching(inbox) as heard:
        (ending,) = wait_until(lambda: heard.endings)
    assert ending.name == "caf\ufffd.wav"
    assert b"cut off" in ending.error.encode()
    assert len(heard.samples) == 0


def test_phones_files_are_taken_by_their_content(inbox, monkeypatch):
    monkeypatch.setattr(folder, "OPEN_ENDED_S", 0.1)
    recorded = {"memo.m4a": "m4a", "Recording 12": "aac", "call.bin": "amr", "clip.mp4": "webm"}
    for name, kind in recorded.items():
        (inbox / name).write_bytes(phone_file(kind))
    (inbox / "photo.heic").write_bytes(b"\0\0\0\x18ftypheic" + bytes(99))
    (inbox / "table.csv").write_text("path,murmur")
    with watching(inbox) as heard:
        wait_until(lambda: len(heard.endings) == len(recorded))
        assert sorted(until_taken(heard, inbox, "z.wav")) == sorted([*recorded, "z.wav"])
    assert not any(ending.error for ending in heard.endings)


def test_a_format_with_no_end_mark_is_given_longer_to_grow(inbox, monkeypatch):
    monkeypatch.setattr(folder, "OPEN_ENDED_S", 600)
    (inbox / "growing.aac").write_bytes(phone_file("aac"))
    with watching(inbox) as heard:
        assert until_taken(heard, inbox, "z.wav") == ["z.wav"]


def test_a_missing_folder_is_reported_and_waited_for(inbox):
    inbox.rmdir()
    with pytest.raises(SourceError, match="can't watch"):
        open_source(f"folder:{inbox}").check()
    with watching(inbox) as heard:
        heard.wait_for("fault")
        inbox.mkdir()
        until_taken(heard, inbox, "a.wav")
    assert heard.states == ["fault", "connected"]


def test_the_ledger_survives_a_torn_line_and_refuses_a_newer_format(tmp_path):
    path = tmp_path / "ledger"
    Ledger(path).add(["first", "second"])
    path.write_bytes(path.read_bytes()[:-3] + b"\0\xff")
    Ledger(path).add(["third"])
    assert [key in Ledger(path) for key in ("first", "second", "third")] == [True, False, True]
    path.write_text("v2 key")
    with pytest.raises(SourceError, match="v2, from a newer"):
        Ledger(path)

"""Phones' formats, and files in several parts. Each is saved as heart.wav: only content counts."""

import io
import re
import struct
import subprocess
import sys

import numpy as np
import pytest
import soundfile
import soxr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import correlate

from hsbridge.files import read_blocks, read_recording
from hsbridge.stream import Gap, SourceError
from tests.bridge.files.damage import assert_sound_or_a_message
from tests.bridge.files.recorders import DURATION_S, HEART, RECORDERS, amr, in_3gp, phone_file
from tests.bridge.listening import Heard

PAUSE = Gap("the recording was paused")
ID3V2, ID3V1 = b"ID3\3\0\0\0\0\1\0" + bytes(128), b"TAG" + b"z" * 125


def written(samples=HEART, rate_hz=16000, kind="MP3", subtype=None):
    content = io.BytesIO()
    soundfile.write(content, soxr.resample(samples, 4000, rate_hz), rate_hz, subtype, format=kind)
    return content.getvalue()


def assert_holds(path, sound=HEART):
    """All of `sound`, at its own level, give or take a codec's delay."""
    block = read_recording(path)
    heard = soxr.resample(block.samples, block.rate_hz, 4000)
    assert len(heard) == pytest.approx(len(sound), abs=0.3 * 4000)
    assert correlate(heard, sound).max() / (sound @ sound) == pytest.approx(1, abs=0.15)


def ogg_pages(content):
    return [b"OggS" + page for page in content.split(b"OggS")[1:]]


@pytest.mark.parametrize("kind", RECORDERS)
def test_a_phones_file_is_read_whole_and_quietly(saved, kind, capfd):
    path = saved(phone_file(kind))
    assert_holds(path)
    assert Heard(read_blocks(path)).gaps == []
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("wrap", [bytes, in_3gp])
@pytest.mark.parametrize(("speech", "rate_hz"), [(7, 8000), (8, 16000)])
def test_amr_keeps_its_length_through_silence_markers(saved, speech, rate_hz, wrap):
    content = amr([speech] * 40 + [speech + 1] + [15] * 19 + [speech] * 40, wide=rate_hz == 16000)
    block = read_recording(saved(wrap(content)))
    assert (block.rate_hz, len(block.samples)) == (rate_hz, 2 * rate_hz)
    assert [part.any() for part in np.split(block.samples, 5)] == [1, 1, 0, 1, 1]


@pytest.mark.parametrize(
    ("before", "after"), [(b"", b""), (ID3V2, ID3V1), (ID3V2 + bytes(99), b"")]
)
def test_a_variable_rate_mp3_that_states_no_length(saved, before, after):
    noise = np.random.default_rng(0).normal(0, 0.05, 4000).astype(np.float32)
    sound = np.concatenate([noise, HEART])  # A costly first frame makes the estimate too short.
    content = written(sound)
    stream = content[content.index(content[:2], 100) :]
    assert b"Xing" not in stream
    assert soundfile.info(io.BytesIO(stream)).duration < DURATION_S
    assert_holds(saved(before + stream + after), sound)


@pytest.mark.parametrize("tail", [bytes(9000), b"APETAGEX" + b"\xff\xfb" * 5000, ID3V1])
def test_tags_and_padding_leave_an_mp3_as_it_is(saved, tail):
    plain = read_recording(saved(written())).samples
    np.testing.assert_array_equal(read_recording(saved(ID3V2 + written() + tail)).samples, plain)


@pytest.mark.parametrize("second_rate_hz", [16000, 8000])
@pytest.mark.parametrize(
    ("kind", "subtype", "between"),
    [
        ("MP3", None, b""),
        ("MP3", None, ID3V1 + ID3V2),
        ("OGG", "VORBIS", b""),
        ("OGG", "OPUS", ID3V1),
        ("FLAC", None, b""),
        ("WAV", None, b""),
        ("AIFF", None, b""),
    ],
    ids=lambda value: len(value) if isinstance(value, bytes) else value,
)
def test_a_paused_recorders_streams_are_all_read(saved, kind, subtype, between, second_rate_hz):
    first = written(HEART[:8000], 16000, kind, subtype)
    path = saved(first + between + written(HEART[8000:], second_rate_hz, kind, subtype))
    assert_holds(path)
    heard = Heard(read_blocks(path))
    assert heard.gaps == [PAUSE]
    assert len(Heard(heard[: heard.index(PAUSE)]).samples) == 2 * 16000


@pytest.mark.parametrize("kind", [*RECORDERS, "amr"])
def test_two_phone_files_end_to_end_are_both_read(saved, kind):
    block = read_recording(saved(2 * phone_file(kind)))
    assert len(block.samples) / block.rate_hz == pytest.approx(2 * DURATION_S, abs=0.5)


def test_an_mp3_that_goes_on_past_its_stated_length(saved):
    second = written(HEART[8000:])
    block = read_recording(saved(written(HEART[:8000]) + second[second.index(second[:2], 100) :]))
    assert len(block.samples) / block.rate_hz == pytest.approx(DURATION_S, abs=0.3)


def test_a_jump_in_a_browsers_time_stamps_is_a_pause(saved):
    path = saved(phone_file("webm-live", pause_s=3))
    assert Heard(read_blocks(path)).gaps == [PAUSE]
    assert_holds(path)


@pytest.mark.parametrize("subtype", ["VORBIS", "OPUS"])
def test_an_ogg_needs_whole_pages_but_no_end_mark(saved, subtype):
    pages = ogg_pages(written(np.tile(HEART, 3), kind="OGG", subtype=subtype))
    last_sample = int.from_bytes(pages[-2][6:14], "little")
    block = read_recording(saved(b"".join(pages[:-1])))
    clock_hz = 48000 if subtype == "OPUS" else 16000
    assert len(block.samples) / block.rate_hz == pytest.approx(last_sample / clock_hz, abs=0.02)
    with pytest.raises(SourceError, match="damaged"):
        read_recording(saved(b"".join(pages[:3] + pages[4:])))


@pytest.mark.parametrize("kind", [*RECORDERS, "amr"])
def test_a_file_that_is_cut_off_or_has_a_hole_is_refused(saved, kind):
    content = phone_file(kind)
    at = len(content) // 2 + 1
    for faulty in (content[:at], content[:at] + bytes(3000) + content[at + 3000 :]):
        with pytest.raises(SourceError, match=r"heart\.wav is cut off"):
            read_recording(saved(faulty))


@pytest.mark.parametrize("subtype", ["VORBIS", "OPUS", "FLAC"])
def test_an_ogg_with_any_page_of_sound_damaged_is_refused(saved, subtype):
    content = phone_file("ogg-flac") if subtype == "FLAC" else written(kind="OGG", subtype=subtype)
    for page_end in np.cumsum([len(page) for page in ogg_pages(content)])[2:]:
        damaged = bytearray(content)
        damaged[page_end - 2] ^= 1
        with pytest.raises(SourceError, match="damaged"):
            read_recording(saved(damaged))


def test_an_ogg_with_only_its_tags_damaged_is_read_whole(saved):
    assert_holds(saved(phone_file("ogg-flac").replace(b"Lavf", b"Lava")))


def test_a_hole_in_a_3gps_amr_is_refused(saved):
    content = in_3gp(amr([7] * 300))
    with pytest.raises(SourceError, match="damaged"):
        read_recording(saved(content[:4000] + bytes(512) + content[4512:]))


@pytest.mark.parametrize(
    ("kind", "mark"),
    [
        ("m4a-fragments", b"moof"),
        ("webm-live", b"\x1f\x43\xb6\x75"),
        ("ogg-flac", b"OggS"),
        ("aac", b"\xff\xf1\x60\x40"),
    ],
)
def test_a_cut_within_the_header_of_a_box_page_or_frame_is_refused(saved, kind, mark):
    content = phone_file(kind)
    with pytest.raises(SourceError, match="cut off"):
        read_recording(saved(content[: content.rindex(mark) + len(mark)]))


@pytest.mark.parametrize("notes", [bytes(99), b"Notes by a phone"])
def test_notes_after_an_m4a_are_not_sound(saved, notes):
    assert_holds(saved(phone_file("m4a") + notes))


@pytest.mark.parametrize(
    ("header", "frame_bytes", "frame_samples"),
    [(b"\xff\xff\x48\xc0", 192, 384), (b"\xff\xfd\x48\xc0", 288, 1152)],
    ids=["layer-1", "layer-2"],
)
def test_mpegs_older_layers_are_read_whole(saved, header, frame_bytes, frame_samples):
    silence = 100 * header.ljust(frame_bytes, b"\0")
    assert len(read_recording(saved(silence)).samples) == 100 * frame_samples


def test_an_mp3_is_held_to_the_length_in_a_fraunhofer_header(saved):
    frame = b"\xff\xfb\x58\xc0".ljust(288, b"\0")
    first = (frame[:36] + b"VBRI" + struct.pack(">HHHII", 1, 0, 0, 0, 100)).ljust(288, b"\0")
    assert len(read_recording(saved(first + 100 * frame)).samples) == 100 * 1152
    with pytest.raises(SourceError, match="cut off after 60%"):
        read_recording(saved(first + 60 * frame))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"#!AMR_MC1.0\n" + bytes(99), "unusual kind of AMR"),
        (written(kind="OGG").replace(b"OggS\0\4", b"OggS\1\4"), "damaged"),
        (501 * amr([7]), "over 500 pieces"),
        (written() + ID3V2[:50], "cut off"),
        (phone_file("aac") + bytes(9) + ID3V2[:50], "cut off"),
        (phone_file("m4a") + b"\0\0\0\4free", "damaged"),
        (written(kind="WAV") + b"data\2\0\0\0\1\1", "several chunks"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_structure_that_cannot_be_read_whole_names_its_cause(saved, content, cause):
    with pytest.raises(SourceError, match=cause):
        read_recording(saved(content))


@pytest.mark.parametrize("kind", ["m4a", "webm", "ogg-flac"])
def test_one_of_several_tracks_is_not_guessed(saved, kind):
    with pytest.raises(SourceError, match="2 sound tracks"):
        read_recording(saved(phone_file(kind, tracks=2)))


@pytest.mark.parametrize("name", ["list.m3u8", "list.ffconcat", "heart.m4a"])
@pytest.mark.parametrize(
    "listing",
    [
        "#EXTM3U\n#EXT-X-TARGETDURATION:6\n#EXTINF:6,\nother.aac\n#EXT-X-ENDLIST\n",
        "ffconcat version 1.0\nfile other.aac\n",
    ],
)
def test_a_playlist_is_not_followed(saved, listing, name):
    saved(phone_file("aac"), "other.aac")
    with pytest.raises(SourceError, match="is not audio"):
        read_recording(saved(listing.encode(), name))


def test_an_m4a_whose_sound_lies_in_another_file_is_refused(saved):
    content = bytearray(phone_file("m4a"))
    target = bytes(saved(content, "other.m4a"))
    target += bytes(len(target) % 2)
    alias = bytes(130) + struct.pack(">hh16xhh", 1, 1, 2, len(target)) + target + b"\xff\xff\0\0"
    entry = struct.pack(">I4sI", 12 + len(alias), b"alis", 0) + alias
    at = content.rindex(b"url ") - 4
    content[at : at + 12] = entry
    for box in (b"moov", b"trak", b"mdia", b"minf", b"dinf", b"dref"):
        at = content.rindex(box) - 4
        struct.pack_into(">I", content, at, struct.unpack_from(">I", content, at)[0] + len(alias))
    with pytest.raises(SourceError, match=r"heart\.wav"):
        read_recording(saved(content))


def test_a_name_that_looks_like_an_address_is_a_local_file(saved, tmp_path, monkeypatch):
    saved(phone_file("m4a"), "concat:a.m4a|b.m4a")
    monkeypatch.chdir(tmp_path)
    assert_holds("concat:a.m4a|b.m4a")


def test_pyav_is_loaded_only_when_needed(saved):
    program = (
        "import sys; from hsbridge.files import read_recording\n"
        "for path in sys.argv[1:]: read_recording(path); print('av' in sys.modules)"
    )
    paths = [saved(written(kind=kind), kind) for kind in ("WAV", "FLAC", "OGG", "MP3")]
    command = [sys.executable, "-c", program, *paths, saved(phone_file("m4a"))]
    assert subprocess.check_output(command, text=True).split() == ["False"] * 4 + ["True"]


def test_a_missing_pyav_is_named(saved, monkeypatch):
    path = saved(phone_file("aac"))
    monkeypatch.setitem(sys.modules, "av", None)
    with pytest.raises(SourceError, match="pip install av"):
        read_recording(path)


@pytest.mark.parametrize("kind", ["m4a", "aac", "amr", "webm-live", "mp3"])
@settings(max_examples=20)
@given(damage=st.dictionaries(st.integers(-900, 600), st.integers(0, 255), min_size=1, max_size=6))
def test_damage_gives_sound_or_a_message(tmp_path_factory, kind, damage):
    assert_sound_or_a_message(phone_file(kind), damage, tmp_path_factory.getbasetemp())


def test_the_collected_files_are_read_whole(shared_data):
    paths = [
        path
        for path in (shared_data.parent / "inputs").glob("*")
        if re.fullmatch(r"\.(mp3|ogg|wav|m4a|aac)", path.suffix)
    ]
    if not paths:
        pytest.skip("there is no inputs folder beside HSAGENT_DATA")
    for block in map(read_recording, paths):
        assert len(block.samples) / block.rate_hz == pytest.approx(20, abs=0.15)

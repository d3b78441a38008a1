import io
import os
import struct
import subprocess
import tracemalloc

import numpy as np
import pytest
import soundfile
import soxr
from hypothesis import given
from hypothesis import strategies as st

from hsbridge.files import read_blocks, read_recording
from hsbridge.simulator import simulate
from hsbridge.stream import Block, Gap, SourceError
from tests.bridge.files.damage import assert_sound_or_a_message
from tests.bridge.listening import Heard

CHEST = simulate(6)
COUNTS = np.rint(CHEST.samples * 5 * 32768).astype(np.int16)
SOUND = COUNTS / np.float32(32768)
HISS = np.random.default_rng(0).normal(0, 1, len(SOUND))


def encoded(samples=COUNTS, rate_hz=4000, kind="WAV", subtype=None):
    content = io.BytesIO()
    soundfile.write(content, samples, rate_hz, subtype, format=kind)
    return content.getvalue()


def refusal(path):
    with pytest.raises(SourceError) as raised:
        read_recording(path)
    assert path.name in str(raised.value)
    return str(raised.value)


@pytest.mark.parametrize(
    ("sox_options", "tolerance"),
    [
        ("-b 8 -t wav", 1 / 128),
        ("-b 16 -t wav", 0),
        ("-b 16 -B -t wav", 0),
        ("-b 24 -t wav", 0),  # Extensible.
        ("-b 24 -t wavpcm", 0),
        ("-b 32 -t wav", 0),
        ("-e float -b 32 -t wav", 0),
        ("-e float -b 64 -t wav", 0),
        ("-e u-law -t wav", 0.02),
        ("-c 6 -t wav", 0),
        ("-b 24 -t flac", 0),
        ("-t aiff", 0),
    ],
)
@pytest.mark.parametrize("finished", [True, False])
def test_what_sox_writes_to_a_file_or_a_pipe(saved, sox_options, tolerance, finished):
    path = saved(b"")
    command = f"sox -D -t raw -r 4000 -e signed -b 16 -c 1 - {sox_options}".split()
    written = subprocess.run(
        [*command, path if finished else "-"], input=COUNTS.tobytes(), capture_output=True
    )
    if not finished:
        saved(written.stdout)
    np.testing.assert_allclose(read_recording(path).samples, SOUND, atol=tolerance, rtol=0)


@pytest.mark.parametrize(("kind", "subtype"), [("OGG", "VORBIS"), ("OGG", "OPUS"), ("MP3", None)])
def test_lossy_files_decode_without_seams(saved, kind, subtype, capfd):
    content = encoded(soxr.resample(SOUND, 4000, 16000), 16000, kind, subtype)
    whole = soundfile.read(io.BytesIO(content), dtype="float32")[0]
    samples = read_recording(saved(content)).samples
    np.testing.assert_allclose(samples, whole, atol=1e-6)
    assert np.corrcoef(samples[::4], SOUND)[0, 1] > 0.9
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("rate_hz", [1000, 11025, 96000])
def test_blocks_come_at_the_files_own_rate(saved, rate_hz):
    heard = Heard(read_blocks(saved(encoded(rate_hz=rate_hz))))
    assert {(block.rate_hz, block.samples.flags.writeable) for block in heard} == {(rate_hz, False)}
    np.testing.assert_array_equal(heard.samples, SOUND)


@pytest.mark.parametrize(
    "name",
    ["a b#1 (é)心.WAV", "-x", "heart.raw", "heart.mp3", "x.dat", os.fsdecode(b"caf\xe9.wav")],
)
def test_the_name_does_not_matter(saved, name):
    np.testing.assert_array_equal(read_recording(saved(encoded(), name)).samples, SOUND)


@pytest.mark.parametrize(
    "other",
    [
        0 * HISS,
        0 * HISS + 0.5,
        0.02 * HISS,
        0.3 * np.sin(2 * np.pi * 50 / 4000 * np.arange(len(SOUND))),
        np.where(np.arange(len(SOUND)) == 9000, 1.0, 0.0),
        0.1 * SOUND,
        np.nan * HISS,
    ],
    ids=["zero", "offset", "hiss", "hum", "click", "crosstalk", "nan"],
)
@pytest.mark.parametrize("side", [1, -1])
def test_a_dead_channel_is_left_out(saved, other, side):
    path = saved(encoded(np.column_stack([SOUND, other][::side]), subtype="FLOAT"))
    np.testing.assert_array_equal(read_recording(path).samples, SOUND)


def test_an_inverted_channel_does_not_cancel_the_sound(saved):
    path = saved(encoded(np.column_stack([COUNTS, -COUNTS])))
    np.testing.assert_array_equal(read_recording(path).samples, SOUND)


@pytest.mark.parametrize("level", [1, 0.03])
def test_two_different_signals_are_not_guessed_between(saved, level):
    path = saved(encoded(np.column_stack([level * SOUND, CHEST.ecg_mv / 2])))
    assert "--ecg channel:" in refusal(path)


@pytest.mark.parametrize("stated", [0, 2000, 0x7FFFFFFF, 0x80000000, 0xFFFFFFFF])
def test_an_unfinished_header_is_read_to_the_end(saved, stated):
    content = bytearray(encoded())
    content[4:8] = struct.pack("<I", min(stated + 36, 0xFFFFFFFF))
    content[40:44] = struct.pack("<I", stated)
    np.testing.assert_array_equal(read_recording(saved(content + b"\x01")).samples, SOUND)


@pytest.mark.parametrize("extra", [1, 8, 36, 44])
@pytest.mark.parametrize(("kind", "at", "order"), [("WAV", 40, "little"), ("AIFF", 4, "big")])
def test_a_length_that_counts_the_header_is_not_a_cut(saved, kind, at, order, extra):
    content = bytearray(encoded(kind=kind))
    content[at : at + 4] = (int.from_bytes(content[at : at + 4], order) + extra).to_bytes(4, order)
    np.testing.assert_array_equal(read_recording(saved(content)).samples, SOUND)


def test_a_length_that_counts_a_long_header_is_not_a_cut(saved):
    whole = encoded()
    header = whole[:36] + b"FLLR" + struct.pack("<I", 4044) + bytes(4044) + b"data"
    content = header + struct.pack("<I", 4096 + 2 * len(COUNTS)) + whole[44:]
    np.testing.assert_array_equal(read_recording(saved(content)).samples, SOUND)
    assert "cut off" in refusal(saved(header + whole[40:-1000]))


def test_an_understated_length_is_read_to_the_end(saved):
    content = bytearray(encoded())
    content[40:44] = struct.pack("<I", len(COUNTS))
    np.testing.assert_array_equal(read_recording(saved(content)).samples, SOUND)


@pytest.mark.parametrize("kind", ["AU", "W64", "CAF"])
def test_a_rarer_format_is_read_whole_or_refused(saved, kind):
    content = encoded(kind=kind)
    np.testing.assert_array_equal(read_recording(saved(content)).samples, SOUND)
    refusal(saved(content[:-2000]))


@pytest.mark.parametrize(
    "tail", [b"LIST\x0c\0\0\0INFOINAM\0\0\0\0", b"TAG" + b"z" * 125, bytes(300)]
)
def test_tags_after_the_sound_are_not_sound(saved, tail):
    np.testing.assert_array_equal(read_recording(saved(encoded() + tail)).samples, SOUND)


@pytest.mark.parametrize("kind", ["WAV", "WAVEX", "RF64", "AIFF", "FLAC", "OGG", "MP3"])
@pytest.mark.parametrize("kept", [0.002, 0.6, 0.97])
def test_a_cut_off_file_is_refused(saved, kind, kept, capfd):
    content = encoded(np.tile(COUNTS, 2), 8000, kind)
    assert "cut off" in refusal(saved(content[: int(kept * len(content))]))
    assert capfd.readouterr().err == ""


def test_nan_and_infinity_are_gaps(saved):
    samples = SOUND.copy()
    samples[100:500], samples[9000] = np.nan, np.inf
    path = saved(encoded(samples, subtype="FLOAT"))
    heard = Heard(read_blocks(path))
    assert [type(event) for event in heard[:3]] == [Block, Gap, Block]
    assert [gap.missing_s for gap in heard.gaps] == [0.1, 1 / 4000]
    np.testing.assert_array_equal(heard.samples, samples[np.isfinite(samples)])
    np.testing.assert_array_equal(read_recording(path).samples, np.nan_to_num(samples, posinf=0))


def test_counts_saved_as_floats_are_scaled(saved):
    path = saved(encoded(COUNTS.astype(np.float32), subtype="FLOAT"))
    np.testing.assert_array_equal(read_recording(path).samples, SOUND)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"path,label\n" * 99, "is not audio"),
        (b"\0\0\0\x20ftypM4A " + bytes(99), "M4A"),
        (encoded(COUNTS[:0]), "holds no sound"),
        (encoded(np.nan * HISS, subtype="FLOAT"), "holds no sound"),
        (encoded(rate_hz=999), "999 Hz"),
        (encoded(rate_hz=192000), "1000 to 96000 Hz"),
        (encoded(np.zeros((10, 9))), "9 channels"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_used_names_its_cause(saved, content, cause):
    assert cause in refusal(saved(content))


def test_what_is_not_a_file_names_its_cause(tmp_path):
    os.mkfifo(tmp_path / "fifo")
    assert "does not exist" in refusal(tmp_path / "missing.wav")
    assert "is a folder" in refusal(tmp_path)
    assert "not an ordinary file" in refusal(tmp_path / "fifo")


def hours_long(saved, hours):
    path = saved(encoded(np.column_stack([COUNTS, COUNTS]))[:40] + bytes(4))
    os.truncate(path, 44 + hours * 3600 * 4000 * 4)
    return path


def test_an_hour_streams_in_flat_memory(saved):
    path = hours_long(saved, 1)
    tracemalloc.start()
    count = sum(len(block.samples) for block in read_blocks(path))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 3600 * 4000
    assert peak_bytes < 3e6


def test_a_file_past_the_limit_is_refused_before_any_block(saved):
    with pytest.raises(SourceError, match="over 6 hours"):
        next(read_blocks(hours_long(saved, 7)))


@pytest.mark.parametrize("kind", ["WAV", "FLAC", "OGG"])
@given(damage=st.dictionaries(st.integers(0, 90), st.integers(0, 255), min_size=1, max_size=4))
def test_a_damaged_header_gives_sound_or_a_message(tmp_path_factory, kind, damage):
    assert_sound_or_a_message(
        encoded(COUNTS[:2000], kind=kind), damage, tmp_path_factory.getbasetemp()
    )

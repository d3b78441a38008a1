import os
import subprocess
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hsbridge import pipe
from hsbridge.options import PipeOptions
from hsbridge.pipe import PcmDecoder, PipeSource
from hsbridge.stream import Block, SourceError
from tests.bridge.listening import Heard, hear_all, listening

COUNTS = (np.random.default_rng(0).integers(-127, 128, 3000) * 256).astype("<i2")
MONO = PipeOptions(rate_hz=4000)


def hear_sox(tmp_path, sox_options, options=MONO, content=None):
    (path := tmp_path / "in.raw").write_bytes(COUNTS.tobytes() if content is None else content)
    command = f"sox -V0 -D -t raw -r 4000 -e signed -b 16 -c 1 {path} {sox_options} -"
    with subprocess.Popen(command.split(), stdout=subprocess.PIPE) as sox:
        return hear_all(PipeSource(options, 60, sox.stdout.fileno()))


@pytest.mark.parametrize(
    ("encoding", "sox_options"),
    [
        ("u8", "-t u8"),
        ("s8", "-t s8"),
        ("s16le", "-t s16"),
        ("s16be", "-t s16 -B"),
        ("s24le", "-t s24"),
        ("s32le", "-t s32"),
        ("f32le", "-t f32"),
    ],
)
def test_every_encoding_from_sox(tmp_path, encoding, sox_options):
    heard = hear_sox(tmp_path, sox_options, PipeOptions(rate_hz=4000, encoding=encoding))
    np.testing.assert_array_equal(heard.samples * 32768, COUNTS)


def test_a_wav_header_or_nothing_at_all_is_refused(tmp_path):
    with pytest.raises(SourceError, match="-t raw"):
        hear_sox(tmp_path, "-t wav")
    with pytest.raises(SourceError, match="no sound"):
        hear_sox(tmp_path, "-t raw", content=b"")


@given(st.lists(st.integers(0, 6000), max_size=6))
def test_channels_keep_their_places_wherever_reads_end(cuts):
    decoder = PcmDecoder(PipeOptions(rate_hz=4000, channels=3, channel=3, ecg_channel=1))
    pieces = np.split(COUNTS.view(np.uint8), sorted(cuts))
    heard = Heard(event for piece in pieces for event in decoder.decode(piece.tobytes()))
    np.testing.assert_array_equal(heard.samples * 32768, COUNTS[2::3])
    np.testing.assert_allclose(heard.ecg_mv, COUNTS[::3] / 1000, rtol=1e-6)


def test_a_pipe_that_goes_quiet_is_reported_and_resumes():
    reading, writing = os.pipe()
    with listening(PipeSource(MONO, 0.1, reading)) as heard:
        os.write(writing, COUNTS.tobytes())
        heard.wait_for("disconnected")
        os.write(writing, COUNTS.tobytes())
        heard.wait_for_samples(6000)
    os.close(reading), os.close(writing)
    assert heard.states[:3] == ["connected", "disconnected", "connected"]
    assert len(Heard(heard[: heard.index(heard.gaps[0])]).samples) == 3000


@pytest.mark.parametrize(("block_s", "gaps"), [(0.1, 1), (0.0, 0)], ids=["live", "from a file"])
def test_holding_up_a_live_writer_is_a_gap(tmp_path, monkeypatch, block_s, gaps):
    clock_s, heard = [0.0], Heard()
    monkeypatch.setattr(pipe, "time", type("Clock", (), {"monotonic": lambda: clock_s[0]}))

    def emit(event):
        heard.append(event)
        if isinstance(event, Block):
            clock_s[0] += 2 if len(heard) == 90 else block_s

    (path := tmp_path / "in.raw").write_bytes(bytes(80000))
    with path.open("rb") as file:
        PipeSource(MONO, 60, file.fileno()).run(emit, threading.Event())
    assert len(heard.gaps) == gaps

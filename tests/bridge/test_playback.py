import time

import numpy as np
import pytest
import soundfile

from hsbridge import adpcm
from hsbridge.options import SourceOptions
from hsbridge.simulator import simulate
from hsbridge.sources import open_source
from hsbridge.stream import SourceError
from tests.bridge.listening import hear_all, listening
from tests.support.stethoscope import littmann_notifications

SOUND = simulate(3.36).samples
STREAM = b"".join(littmann_notifications(SOUND))


def fast(device, **options):
    return open_source(device, SourceOptions(fast=True, **options))


def test_the_reference_stream_decodes_sample_for_sample(shared_data):
    heard = hear_all(fast("littmann", replay=shared_data / "littmann/stream.bin"))
    expected, _ = soundfile.read(shared_data / "littmann/decoded.wav", dtype="int16")
    np.testing.assert_array_equal(heard.samples * 32768, expected)
    assert heard.gaps == []


def test_a_replay_marks_losses_and_a_torn_end(tmp_path):
    (path := tmp_path / "stream.bin").write_bytes(STREAM[:2380] + STREAM[2856:-100])
    source = fast("littmann", replay=path)
    heard = hear_all(source)
    assert (source.finite, source.can_wait, source.simulated) == (True, True, False)
    assert [gap.cause for gap in heard.gaps] == ["lost notifications", "short notification"]
    np.testing.assert_array_equal(heard.samples[:4480], adpcm.round_trip(SOUND)[:4480])


def test_nibble_order_is_a_setting(tmp_path):
    frames = np.frombuffer(STREAM, np.uint8).reshape(-1, 17).copy()
    frames[:, 1:] = frames[:, 1:] << 4 | frames[:, 1:] >> 4
    frames.tofile(path := tmp_path / "stream.bin")
    heard = hear_all(fast("littmann", replay=path, littmann={"nibble_order": "low_first"}))
    np.testing.assert_array_equal(heard.samples, adpcm.round_trip(SOUND))


def test_a_replay_of_something_else_is_refused(tmp_path):
    soundfile.write(tmp_path / "heart.wav", SOUND, 4000)
    (tmp_path / "empty").touch()
    (tmp_path / "tiny").write_bytes(STREAM[:100])
    for name, cause in [
        ("heart.wav", "not a stream of Littmann CORE"),
        ("tiny", "not a stream"),
        ("empty", "is empty"),
        ("missing", "does not exist"),
    ]:
        with pytest.raises(SourceError, match=cause):
            fast("littmann", replay=tmp_path / name).check()


def test_a_file_is_paced_unless_fast(tmp_path):
    soundfile.write(path := tmp_path / "a:b.wav", SOUND[:2000], 4000, "FLOAT")
    started_s = time.monotonic()
    paced = hear_all(open_source(f"file:{path}"))
    assert time.monotonic() - started_s >= 0.49
    np.testing.assert_array_equal(paced.samples, SOUND[:2000])
    np.testing.assert_array_equal(hear_all(fast(f"file:{path}")).samples, SOUND[:2000])


def test_the_fast_simulator_is_one_recording_with_its_ecg():
    source = fast("simulator", simulator={"heart_rate_bpm": 110, "murmur": 0.5})
    heard, chest = hear_all(source), simulate(30, heart_rate_bpm=110, murmur=0.5)
    assert source.simulated and source.finite
    np.testing.assert_array_equal(heard.samples, chest.samples)
    np.testing.assert_array_equal(heard.ecg_mv, chest.ecg_mv)


def test_simulated_dropouts_are_gaps_that_keep_time():
    heard = hear_all(fast("simulator", simulator={"dropouts_per_minute": 20}))
    assert 3 <= len(heard.gaps) <= 20
    assert len(heard.samples) / 4000 + sum(g.missing_s for g in heard.gaps) == pytest.approx(30)


def test_the_live_simulator_lifts_between_chests():
    options = SourceOptions(simulator={"placement_s": 3, "lift_s": 1, "speed": 40})
    source = open_source("simulator", options)
    with listening(source) as heard:
        heard.wait_for_samples(8 * 4000)
    loud = heard.samples[: 8 * 4000].reshape(8, -1).max(axis=1) > 0.02
    assert loud.tolist() == [False, True, True, True] * 2
    assert not source.finite


@pytest.mark.parametrize(
    ("device", "options", "cause"),
    [
        ("litman", {}, "not a device: use littmann"),
        ("file:", {}, "not a device"),
        ("audio:1", {}, "not a device"),
        ("ble", {}, "needs a profile"),
        ("pipe", {}, "sample rate"),
        ("simulator", {"replay": "x"}, "--replay"),
        ("littmann", {"ecg": "x"}, "--ecg"),
    ],
)
def test_a_source_that_makes_no_sense_is_refused(device, options, cause):
    with pytest.raises(SourceError, match=cause):
        open_source(device, SourceOptions(**options))

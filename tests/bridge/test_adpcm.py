import numpy as np
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from hsbridge import adpcm
from hsbridge.simulator import simulate


@given(st.binary(max_size=300), st.integers(0, 300))
def test_state_carries_across_any_cut(data, cut):
    decoder = adpcm.Decoder()
    pieces = [decoder.decode(data[:cut]), decoder.decode(data[cut:])]
    np.testing.assert_array_equal(np.concatenate(pieces), adpcm.decode(data))


def test_decoding_matches_libsndfile_bit_for_bit(tmp_path):
    """A WAV block of IMA ADPCM is a first sample, a step index, then nibbles, low first."""
    path = tmp_path / "coded.wav"
    soundfile.write(path, np.zeros(505), 4000, "IMA_ADPCM")
    header = path.read_bytes()[:-256]
    assert header[-8:] == b"data\x00\x01\x00\x00"
    for seed in range(20):
        nibbles = np.random.default_rng(seed).bytes(252)
        path.write_bytes(header + bytes(4) + nibbles)
        expected = soundfile.read(path, dtype="int16")[0][1:]
        np.testing.assert_array_equal(
            adpcm.Decoder(low_nibble_first=True).decode(nibbles), expected
        )


def test_round_trip_keeps_length_and_a_heart_sound():
    sound = simulate(3).samples[:-1]
    sound.flags.writeable = False
    coded = adpcm.round_trip(sound)
    assert (coded.shape, coded.dtype) == (sound.shape, np.float32)
    assert 25 < 10 * np.log10(np.sum(sound**2) / np.sum((coded - sound) ** 2)) < 60


def test_round_trip_clips_instead_of_wrapping():
    assert adpcm.round_trip(np.full(100, 1.5))[-20:].min() > 0.9
    assert len(adpcm.round_trip([])) == 0

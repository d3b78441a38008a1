import numpy as np
import pytest
from scipy import signal

from hsbridge.simulator import idle_head, simulate


def level(recording, state):
    spans = [(start, end) for start, end, name in recording.segments if name == state]
    parts = [recording.samples[round(start * 4000) : round(end * 4000)] for start, end in spans]
    return np.concatenate(parts).std()


def duration_s(recording, state):
    return np.median([end - start for start, end, name in recording.segments if name == state])


@pytest.mark.parametrize("bpm", [35, 72, 160, 200])
def test_sound_states_and_ecg_agree_at_any_rate(bpm):
    chest = simulate(20, heart_rate_bpm=bpm, seed=bpm)
    starts, ends, states = zip(*chest.segments, strict=True)
    np.testing.assert_allclose([*starts, 20], [0, *ends], atol=1e-9)
    order = ["S1", "systole", "S2", "diastole"]
    assert set(np.diff([order.index(state) for state in states]) % 4) == {1}
    quiet = max(level(chest, "systole"), level(chest, "diastole"))
    assert min(level(chest, "S1"), level(chest, "S2")) > 3 * quiet
    peaks_s = signal.find_peaks(chest.ecg_mv, height=0.7, distance=400)[0] / 4000
    np.testing.assert_allclose(peaks_s, chest.r_peaks_s, atol=0.004)
    assert 60 / np.diff(peaks_s).mean() == pytest.approx(bpm, rel=0.02)


def test_diastole_shortens_more_than_systole():
    slow, fast = simulate(8, heart_rate_bpm=50), simulate(8, heart_rate_bpm=190)
    assert duration_s(slow, "diastole") > 2 * duration_s(slow, "systole")
    assert duration_s(fast, "diastole") < duration_s(fast, "systole") < duration_s(slow, "systole")


def test_a_murmur_fills_systole_only_and_noise_fills_everything():
    clean, murmur, noisy = simulate(8), simulate(8, murmur=0.6), simulate(8, noise=0.6)
    assert level(murmur, "systole") > 3 * level(clean, "systole")
    assert level(murmur, "diastole") == pytest.approx(level(clean, "diastole"))
    assert level(noisy, "diastole") > 5 * level(clean, "diastole")


def test_irregularity_scatters_the_beats():
    regular, scattered = (np.diff(simulate(irregularity=x).r_peaks_s).std() for x in (0, 1))
    assert 0.005 < regular < 0.04
    assert scattered > 0.12


def test_level_and_spectrum_are_a_littmanns():
    sound = simulate(10).samples
    hz, power = signal.welch(sound, 4000, nperseg=400)
    assert 2000 < np.abs(sound).max() * 32768 < 4500
    assert 40 < np.abs(idle_head(10)).max() * 32768 < 100
    assert 40 < 10 * np.log10(power[hz == 50] / power[hz == 400]) < 70


def test_a_seed_is_always_the_same_chest():
    assert np.array_equal(simulate(2, seed=1).samples, simulate(2, seed=1).samples)
    assert not np.array_equal(simulate(2, seed=1).samples, simulate(2, seed=2).samples)

import numpy as np
import pytest

from hsagent.analysis.inputs import bands, find_input
from hsagent.analysis.records import Cycle, Window

TIME_S = np.arange(10_000) / 2000


def envelopes(signal, cycles=(), start=0):
    return find_input("bands_envelopes").of(Window(start, signal, cycles))


def test_a_faint_tone_shows_in_its_band_at_its_time_and_level():
    faint = 0.01 * np.sin(2 * np.pi * 234.375 * TIME_S) * ((TIME_S >= 2) & (TIME_S < 3))
    tensor = envelopes(np.sin(2 * np.pi * 78.125 * TIME_S) + faint)
    level_db = tensor[:, np.abs(bands.CENTRES_HZ - 234).argmin()] * 20 + bands.ZERO_DB
    assert level_db[103:147] == pytest.approx(-40, abs=0.5)
    assert level_db[5:97] == pytest.approx(bands.FLOOR_DB, abs=0.5)


def test_level_polarity_and_sound_above_the_littmanns_band_change_nothing():
    sound = np.random.default_rng(0).standard_normal(10_000)
    assert envelopes(-1e-4 * sound) == pytest.approx(envelopes(sound), abs=1e-5)
    whistle = 3 * np.sin(2 * np.pi * 800 * TIME_S)
    assert envelopes(sound + whistle)[2:-2] == pytest.approx(envelopes(sound)[2:-2], abs=0.03)


def test_states_are_marked_where_the_cycles_lie():
    cycle = Cycle(52_000, (0, 240, 600, 800, 1600), np.zeros(1600))
    states = envelopes(np.sin(TIME_S * 300), (cycle,), start=50_000)[:, bands.BANDS :]
    assert states.sum(axis=0).tolist() == [6, 9, 5, 20]
    assert states.argmax(axis=0).tolist() == [50, 56, 65, 70]


def test_silence_and_a_short_window_are_not_described():
    assert envelopes(np.zeros(10_000)) is None
    assert envelopes(np.ones(9_000)) is None


def profile(signal):
    """Six cycles of 0.8 s: S1 for 0.1 s, systole for 0.24 s and S2 for 0.1 s."""
    cycles = [Cycle(1600 * n, (0, 200, 680, 880, 1600), np.zeros(1600)) for n in range(6)]
    source = find_input("bands_profile")
    return dict(zip(source.feature_names, source.of(Window(0, signal, cycles)), strict=True))


def test_the_profile_keeps_a_murmur_in_its_phase_and_drops_one_beats_noise():
    beat, tone = np.sin(2 * np.pi * 78.125 * TIME_S), np.sin(2 * np.pi * 234.375 * TIME_S)
    murmur = 0.01 * tone * (np.abs(TIME_S % 0.8 - 0.22) < 0.12)
    cough = 0.1 * tone * (np.abs(TIME_S - 1.4) < 0.15)
    found = profile(beat + murmur + cough)
    assert found["mid_systole_234hz_floor_db"] == pytest.approx(-40, abs=0.5)
    assert found["mid_diastole_234hz_floor_db"] == pytest.approx(bands.FLOOR_DB, abs=0.5)
    above = found["mid_systole_234hz_contrast_db"] - found["mid_diastole_234hz_contrast_db"]
    assert above == pytest.approx(30, abs=0.5)


def test_a_window_with_no_cycle_has_no_profile():
    assert find_input("bands_profile").of(Window(0, np.sin(TIME_S * 300), ())) is None

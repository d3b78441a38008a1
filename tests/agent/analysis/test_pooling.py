import numpy as np
import pytest

from hsagent.analysis.analyser import windows_of
from hsagent.analysis.records import WHOLE_RECORDING
from hsbridge.simulator import simulate


def pooled(samples):
    return windows_of(samples, 4000, WHOLE_RECORDING)


def test_a_site_is_one_window_that_holds_each_beat_once():
    heart = simulate(20, seed=1)
    (window,) = pooled(heart.samples)
    starts_s = [cycle.start / 2000 for cycle in window.cycles]
    assert window.quality.usable and len(starts_s) >= len(heart.r_peaks_s) - 2
    assert np.diff(starts_s).min() > 0.6
    for cycle in window.cycles:
        assert np.array_equal(window.signal[cycle.start : cycle.end], cycle.signal)


def test_beats_are_pooled_across_a_gap_and_refused_sound_is_left_out():
    noise = np.random.default_rng(0).normal(0, 0.05, 40000)
    sound = np.r_[simulate(8).samples, np.full(2000, np.nan), noise, simulate(10, seed=2).samples]
    (window,) = pooled(sound)
    starts_s = np.array([cycle.start / 2000 for cycle in window.cycles])
    assert (starts_s < 8).sum() >= 7 and (starts_s > 19).sum() >= 7
    assert not ((starts_s > 8) & (starts_s < 16)).any()
    assert not window.signal[9 * 2000 : 15 * 2000].any()


def test_a_recording_that_was_refused_throughout_keeps_its_fault():
    (window,) = pooled(np.random.default_rng(0).normal(0, 0.05, 40000))
    assert not window.quality.usable


@pytest.mark.parametrize(("duration_s", "count"), [(4, 0), (44, 1), (50, 2), (100, 3)])
def test_a_long_recording_is_pooled_in_parts_and_none_is_a_scrap(duration_s, count):
    windows = pooled(simulate(duration_s).samples)
    assert len(windows) == count
    assert all(15 <= window.duration_s <= 45 for window in windows)

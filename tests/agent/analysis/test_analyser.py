import tracemalloc

import numpy as np
import pytest
import soxr
from hypothesis import given, settings
from hypothesis import strategies as st

from hsagent.analysis.analyser import Analyser, windows_of
from hsagent.analysis.records import WindowSpec
from hsbridge.simulator import simulate

HEART = simulate(12, seed=3)


def analyse(blocks, rate_hz=4000, peek=False):
    analyser, windows = Analyser(rate_hz, keep_segments=True), []
    for block in blocks:
        windows += analyser.push(block)
        if peek:
            analyser.preview()
    return analyser, windows + analyser.finish()


WHOLE, WHOLE_WINDOWS = analyse([HEART.samples])


@settings(max_examples=15)
@given(st.lists(st.integers(0, len(HEART.samples)), max_size=40), st.booleans())
def test_any_cut_into_blocks_gives_identical_windows(cuts, peek):
    analyser, windows = analyse(np.split(HEART.samples, sorted(cuts)), peek=peek)
    assert analyser.segments == WHOLE.segments
    assert [w.quality for w in windows] == [w.quality for w in WHOLE_WINDOWS]
    for ours, theirs in zip(windows, WHOLE_WINDOWS, strict=True):
        assert np.array_equal(ours.signal, theirs.signal)


@pytest.mark.parametrize(("gain", "offset"), [(-1, 0), (1e-4, 0), (-32768, 0), (1, 0.4)])
def test_gain_polarity_and_offset_change_nothing(gain, offset):
    analyser, windows = analyse([HEART.samples.astype(float) * gain + offset])
    assert analyser.segments == WHOLE.segments
    for ours, theirs in zip(windows, WHOLE_WINDOWS, strict=True):
        assert ours.quality.score == pytest.approx(theirs.quality.score, abs=1e-3)
        assert np.allclose(ours.signal / gain, theirs.signal, atol=1e-6)


@pytest.mark.parametrize("rate_hz", [1000, 2000, 11025, 44100])
def test_every_rate_finds_the_same_beats(rate_hz):
    analyser, _ = analyse([soxr.resample(HEART.samples, 4000, rate_hz)], rate_hz)
    ours, theirs = ([s.start_s for s in a.segments if s.state == "S1"] for a in (analyser, WHOLE))
    assert ours == pytest.approx(theirs, abs=0.021)


def test_windows_cover_the_recording_and_share_their_cycles():
    assert [w.start_s for w in WHOLE_WINDOWS] == [0, 2.5, 5, 7]
    assert WHOLE_WINDOWS[0].cycles[-1] in WHOLE_WINDOWS[1].cycles
    for window in WHOLE_WINDOWS:
        assert len(window.cycles) >= 4
        for cycle in window.cycles:
            inside = window.signal[cycle.start - window.start : cycle.end - window.start]
            assert np.array_equal(inside, cycle.signal)


def test_what_is_committed_never_changes_and_lags_by_seconds():
    analyser, _ = analyse([])
    analyser.push(HEART.samples[:40000])
    early = list(analyser.segments)
    assert early[-1].end_s > 5.5
    analyser.push(np.random.default_rng(0).normal(0, 1, 20000))
    analyser.finish()
    assert analyser.segments[: len(early)] == early == WHOLE.segments[: len(early)]


@pytest.mark.parametrize("marked", [True, False])
def test_no_window_or_cycle_spans_a_gap(marked):
    analyser = Analyser(4000)
    windows = analyser.push(HEART.samples[:23000])
    windows += analyser.gap(0.5) if marked else analyser.push(np.full(2000, np.nan))
    windows += analyser.push(HEART.samples[25000:]) + analyser.finish()
    assert (analyser.gaps, analyser.duration_s) == (1, 12)
    assert [w.start_s for w in windows] == [0, 6.25]
    assert all(c.end < 11500 or c.start > 12500 for w in windows for c in w.cycles)


def test_other_window_lengths_inherit_the_verdict():
    noise = np.random.default_rng(0).normal(0, 0.02, 48000)
    windows = windows_of(np.r_[HEART.samples, noise], 4000, WindowSpec(2, 1, 1))
    assert len(windows) == 23
    assert all(w.quality.usable for w in windows[:8])
    assert not any(w.quality.usable for w in windows[15:])
    (short,) = windows_of(HEART.samples, 4000, WindowSpec(15, 5, 10))
    assert (short.duration_s, short.quality.usable) == (12, True)


def test_the_ecg_stays_aligned_and_keeps_its_holes():
    ecg_mv = HEART.ecg_mv.copy()
    ecg_mv[16000:16400] = np.nan
    window = windows_of(HEART.samples, 4000, ecg_mv=ecg_mv)[0]
    missing = np.flatnonzero(np.isnan(window.ecg_mv))
    assert (missing[0], missing[-1]) == pytest.approx((8000, 8200), abs=2)
    assert np.allclose(window.ecg_mv[100:7900], ecg_mv[200:15800:2], atol=0.03)


@settings(max_examples=30)
@given(st.integers(0, 30000), st.sampled_from([0, 1e-20, 1, 1e9]), st.integers(0, 30000))
def test_odd_input_is_never_usable_and_never_raises(length, level, zeros):
    sound = np.r_[np.random.default_rng(length).normal(0, 1, length) * level, np.zeros(zeros)]
    sound.flags.writeable = False
    _, windows = analyse([sound], peek=True)
    assert all(np.isfinite(w.signal).all() and not w.quality.usable for w in windows)


def test_no_beats_are_marked_in_digital_silence():
    analyser, _ = analyse([np.zeros(32000), HEART.samples])
    assert 6.5 < analyser.segments[0].start_s < 8.5


def test_memory_is_flat():
    analyser, used = Analyser(4000, [WindowSpec(15, 5, 10)]), []
    tracemalloc.start()
    for _ in range(3):
        for _ in range(5):
            analyser.push(HEART.samples)
        used.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert used[2] - used[0] < 400_000  # Two more minutes of one signal alone would be 1.9 MB.

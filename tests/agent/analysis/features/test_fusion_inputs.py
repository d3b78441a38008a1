import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from hsagent.analysis.features import pairs
from hsagent.analysis.inputs import find_input
from hsagent.analysis.inputs.fusion import (
    FAMILIES,
    INPUTS,
    family_columns,
    fusion_mdf,
    fusion_mmdf,
    fusion_waveform,
)
from hsagent.analysis.records import Cycle, Window

BOUNDS = (0, 200, 520, 680, 1200)


def window_of(samples):
    samples = np.array(samples, float)
    samples.flags.writeable = False
    starts = range(0, min(len(samples), 3600) - 1199, 1200)
    return Window(0, samples, tuple(Cycle(s, BOUNDS, samples[s : s + 1200]) for s in starts))


def beats(seed=0):
    rng, place = np.random.default_rng(seed), np.arange(10_000) % 1200
    loudness = np.where((place < 200) | ((place >= 520) & (place < 680)), 1, 0.1)
    return np.convolve(rng.standard_normal(10_000), np.hanning(12), "same") * loudness


def test_the_sets_have_the_papers_sizes_by_family():
    sizes = {
        family: tuple(
            len(family_columns(s.feature_names, family)) for s in (fusion_mdf, fusion_mmdf)
        )
        for family in FAMILIES
    }
    assert sizes == {
        "time": (48, 24),
        "cycle_spectrum": (32, 16),
        "entropy": (24, 24),
        "energy": (40, 24),
        "statistics": (32, 16),
        "spectrum": (8, 0),
        "wavelet": (22, 22),
        "wavelet_low": (5, 5),
        "wavelet_mid": (7, 7),
        "wavelet_high": (7, 7),
    }
    assert len(set(fusion_mdf.feature_names)) == fusion_mdf.shape[0] == 206
    assert len(set(fusion_mmdf.feature_names)) == fusion_mmdf.shape[0] == 126
    assert find_input("fusion_mmdf") is fusion_mmdf


@given(st.integers(0, 99), st.integers(-250, 250), st.sampled_from([-1.7, 1.3]))
def test_gain_and_polarity_change_nothing(seed, exponent, factor):
    samples = beats(seed)
    plain, scaled = window_of(samples), window_of(samples * factor * 10.0**exponent)
    for wanted in INPUTS:
        np.testing.assert_allclose(wanted.of(scaled), wanted.of(plain), rtol=1e-5, atol=1e-9)


def test_a_symmetric_waveform_is_also_turned_one_way():
    samples = np.sin(2 * np.pi * np.arange(10_000) / 50)
    upright, inverted = (fusion_waveform.of(window_of(samples * g)) for g in (0.3, -7))
    np.testing.assert_allclose(upright, inverted, atol=1e-6)
    assert np.sqrt(np.mean(upright**2)) == pytest.approx(1)


def assert_finite(window):
    for wanted in INPUTS:
        tensor = wanted.of(window)
        assert (tensor.shape, tensor.dtype) == (wanted.shape, np.float32)
        assert np.isfinite(tensor).all()


@pytest.mark.filterwarnings("error::RuntimeWarning")
@given(arrays(float, st.sampled_from([1200, 10_000, 10_001]), elements=st.floats()))
def test_any_samples_give_finite_inputs(samples):
    assert_finite(window_of(samples))


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_second_of_noise_and_then_exact_zeros_give_finite_inputs():
    assert_finite(window_of(np.pad(np.random.default_rng(0).standard_normal(2000), (0, 8000))))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("bounds", [(0, 0, 1, 3, 7), (0, 40, 40, 80, 80)])
def test_states_of_hardly_any_length_give_finite_inputs(bounds):
    assert_finite(Window(0, beats(), (Cycle(0, bounds, beats()[: bounds[4]]),)))


def test_a_window_with_no_cycle_has_no_cycle_features():
    window = Window(0, beats(), ())
    assert [wanted.of(window) is None for wanted in INPUTS] == [False, False, True, True, False]


def test_a_cycle_is_measured_once_for_every_window_and_set(monkeypatch):
    passes, count_pairs = [], pairs.count_pairs
    monkeypatch.setattr(pairs, "count_pairs", lambda *a: passes.append(a) or count_pairs(*a))
    first = window_of(beats())
    for window in (first, Window(1200, first.signal[1200:], first.cycles[1:])):
        fusion_mdf.of(window)
        fusion_mmdf.of(window)
    assert len(passes) == 2 * len(first.cycles)

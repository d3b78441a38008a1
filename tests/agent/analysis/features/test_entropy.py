import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hsagent.analysis.features import pairs
from hsagent.analysis.features.entropy import entropies, kernel_name
from hsagent.analysis.features.scaling import standardised

needs_c = pytest.mark.skipif(pairs.INSTRUCTIONS is None, reason="the C kernel was not built")


@pytest.fixture(params=[pytest.param("C", marks=needs_c), "NumPy"])
def kernel(request, monkeypatch):
    if request.param == "NumPy":
        monkeypatch.setattr(pairs, "_pairs", None)
        monkeypatch.setattr(pairs, "INSTRUCTIONS", None)
    return request.param


def make_series(kind, length, seed=0):
    noise = np.random.default_rng(seed).standard_normal(length)
    return {
        "noise": noise,
        "walk": np.cumsum(noise),
        "tone": np.sin(np.arange(length) * 0.21) + 0.05 * noise,
        "click": 0.02 * noise + (np.arange(length) == length // 3),
    }[kind]


@pytest.mark.parametrize("kind", ["noise", "walk", "tone", "click"])
@pytest.mark.parametrize("length", [120, 401])
def test_all_three_agree_with_entropyhub(kernel, kind, length):
    import EntropyHub

    series = make_series(kind, length)
    scaled = (series - series.mean()) / series.std()
    expected = (
        EntropyHub.SampEn(scaled, m=2, r=0.2)[0][2],
        EntropyHub.FuzzEn(scaled, m=2, r=(0.2, 2))[0][1],
        EntropyHub.DistEn(scaled, m=2, Bins=256)[0],
    )
    assert entropies(-37 * series + 5) == pytest.approx(expected, abs=5e-5)


def test_sample_entropy_agrees_with_antropy(kernel):
    import antropy

    series = make_series("tone", 850)
    assert entropies(series).sample == pytest.approx(antropy.sample_entropy(series), abs=5e-5)


def test_sample_entropy_of_white_noise_is_the_known_constant(kernel):
    # A third sample matches with the chance that two normal draws lie within 0.2 of each other.
    expected = -math.log(math.erf(0.1))
    assert entropies(make_series("noise", 2000)).sample == pytest.approx(expected, abs=0.04)


@pytest.mark.parametrize(
    "series",
    [[0, 10, 20, 30, 40, 50, 60, 70], [0, 0, 50, 20, 0, 0, -50, 90]],
    ids=["none of two", "none of three"],
)
def test_no_matching_template_gives_the_finite_bound(kernel, series):
    found = entropies(series)
    assert found.sample == pytest.approx(math.log(15))  # Six templates make 15 pairs.
    assert np.isfinite(found).all()


@pytest.mark.parametrize("series", [[], [1, 2, 3], [0] * 50, [0.1] * 50, [1, np.nan, 2, 3, 4]])
def test_a_series_with_nothing_to_compare_has_no_entropy(kernel, series):
    assert entropies(series) == (0, 0, 0)


def test_read_only_and_strided_arrays_are_taken(kernel):
    series = standardised(make_series("tone", 400)).astype(np.float32)
    series.flags.writeable = False
    assert entropies(series[::2]) == entropies(series[::2].copy())
    assert pairs.count_pairs(series[::2], 0.2)[:2] == pairs.count_pairs(series[::2].copy(), 0.2)[:2]
    assert pairs.count_pairs(series, 0.2).histogram.sum() == math.comb(399, 2)


def test_the_kernel_in_use_is_named(kernel):
    assert kernel_name().split()[0] == kernel


@needs_c
@given(
    st.one_of(
        st.lists(st.integers(-3, 3), min_size=4, max_size=40),  # Full of ties.
        st.builds(
            make_series,
            st.sampled_from(["noise", "walk", "tone", "click"]),
            st.integers(4, 700),
            st.integers(0, 1000),
        ),
    )
)
def test_the_c_kernel_agrees_with_numpy(series):
    values = standardised(series).astype(np.float32)
    compiled, plain = pairs.count_pairs(values, 0.2), pairs.count_pairs_numpy(values, 0.2)
    assert compiled[:2] == plain[:2]
    assert compiled[2:4] == pytest.approx(plain[2:4], rel=2e-5)
    assert compiled.histogram.tolist() == plain.histogram.tolist()


@needs_c
@pytest.mark.parametrize(("samples", "bins"), [(3, 256), (70_000, 256), (100, 255)])
def test_the_c_kernel_refuses_buffers_of_the_wrong_size(samples, bins):
    with pytest.raises(ValueError, match="samples"):
        pairs._pairs.count_pairs(np.zeros(samples, np.float32), 0.2, np.zeros(bins, np.int64))

"""Li et al.'s heart-sound features and five channels."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from hsagent.analysis.analyser import windows_of
from hsagent.analysis.features import dual_pcg
from hsagent.analysis.features.refined_fuzzy import refined_fuzzy_entropy
from hsagent.analysis.inputs import dual, find_input
from hsagent.analysis.records import Cycle
from hsbridge.simulator import simulate


def tone(hz, count):
    return np.sin(2 * np.pi * hz * np.arange(count) / 2000)


def named(*cycles):
    return dict(zip(dual_pcg.NAMES, dual_pcg.pcg_features(cycles), strict=True))


def cycle_of(*parts):
    return Cycle(0, tuple(np.cumsum([0, *map(len, parts)]).tolist()), np.concatenate(parts))


@pytest.fixture(scope="module")
def window():
    heart = simulate(15, murmur=0.4, noise=0.1, rate_hz=2000)
    return windows_of(heart.samples, 2000, dual.WINDOW, heart.ecg_mv)[0]


def test_a_cycle_of_four_tones_gives_the_features_worked_out_by_hand():
    rest = (0.2 * tone(250, 400), 0.5 * tone(100, 200), 0.1 * tone(30, 800))
    found = named(cycle_of(tone(40, 200), *rest))
    assert len(found) == 154
    # Energy goes as amplitude squared times length: 200, 16, 50 and 8.
    expected = {
        "cycle_s": 0.8,
        "s1_s": 0.1,
        "systole_to_diastole": 0.5,
        "diastole_to_cycle": 0.5,
        "amplitude_diastole_to_s2": 0.2,
        "energy_s1_to_systole": 200 / 16,
        "energy_s2_to_diastole": 50 / 8,
        "energy_diastole_to_systole": 8 / 16,
        "energy_sounds_to_cycle": 250 / 274,
        "systole_high_share": 1,
        "diastole_low_share": 1,
        "s2_kurtosis": -1.5,
        "systole_250hz": 0.2 / np.sqrt(274 / 2 / 1600),
        "s1_40hz": 1 / np.sqrt(274 / 2 / 1600),
    }
    assert {n: found[f"pcg_{n}_mean"] for n in expected} == pytest.approx(expected, rel=0.04)
    loudest = [max(names, key=found.get) for names in dual_pcg.SPECTRUM_NAMES]
    assert [name.split("_")[2] for name in loudest] == ["40hz", "250hz", "100hz", "30hz"]

    pair = named(cycle_of(tone(40, 200), *rest), cycle_of(tone(40, 280), *rest))
    assert (pair["pcg_s1_s_mean"], pair["pcg_s1_s_std"]) == pytest.approx((0.12, 0.02))


def test_entropies_and_kurtosis_agree_with_entropyhub_and_scipy():
    import EntropyHub

    rng = np.random.default_rng(0)
    cycle = cycle_of(*(rng.laplace(size=count) for count in (200, 400, 200, 600)))
    found, diastole = named(cycle), dual_pcg.halve_rate(cycle.signal)[400:]
    tolerance = 0.2 * diastole.std()
    sample = EntropyHub.SampEn(diastole, m=2, r=tolerance)[0][-1]
    fuzzy = EntropyHub.FuzzEn(diastole, m=2, r=tolerance, Fx="constgaussian")[0][-1]
    assert found["pcg_diastole_sample_entropy_mean"] == pytest.approx(sample, rel=0.005)
    assert found["pcg_diastole_fuzzy_entropy_mean"] == pytest.approx(fuzzy, rel=0.005)
    assert found["pcg_diastole_kurtosis_mean"] == pytest.approx(stats.kurtosis(diastole))


@pytest.mark.parametrize("series", [[1.0], [0.0] * 50, [1.0, 5, -3, 40], [0, 1e-9, 9, -9, 0]])
def test_refined_fuzzy_entropy_is_finite_with_nothing_to_match(series):
    assert np.isfinite(refined_fuzzy_entropy(np.array(series)))


@pytest.mark.parametrize(("hz", "channel"), [(30, 1), (90, 2), (180, 3), (370, 4)])
def test_a_burst_shows_in_its_own_band(window, hz, channel):
    sound = np.random.default_rng(0).normal(size=30_000)
    sound[10_000:11_000] += 4 * tone(hz, 1000)
    changed = replace(window, signal=sound)
    power = (find_input("dual_signals").of(changed)[5000:5500, 1:] ** 2).mean(axis=0)
    level = find_input("dual_envelopes").of(changed)[625:687, 1:].mean(axis=0)
    assert 1 + power.argmax() == 1 + level.argmax() == channel


@pytest.mark.parametrize("source", dual.INPUTS, ids=lambda source: source.name)
def test_gain_and_polarity_change_nothing(window, source):
    cycles = tuple(replace(cycle, signal=-0.01 * cycle.signal) for cycle in window.cycles)
    other = replace(
        window, signal=-0.01 * window.signal, cycles=cycles, ecg_mv=3 - 7 * window.ecg_mv
    )
    assert source.of(window).shape == source.shape
    assert np.isfinite(source.of(window)).all()
    assert source.of(other) == pytest.approx(source.of(window), rel=1e-3, abs=1e-4)


@pytest.mark.parametrize("source", dual.INPUTS, ids=lambda source: source.name)
def test_a_missing_ecg_sample_is_a_gap(window, source):
    def with_hole(*at):
        ecg = window.ecg_mv.copy()
        ecg[list(at)] = np.nan
        return replace(window, ecg_mv=ecg)

    cycles = tuple(cycle for cycle in window.cycles if cycle.end <= 20_000)
    before = replace(
        window, signal=window.signal[:20_000], ecg_mv=window.ecg_mv[:20_000], cycles=cycles
    )
    assert np.array_equal(source.of(with_hole(20_000)), source.of(before))
    assert source.of(with_hole(15_000)) is None
    assert source.of(replace(window, ecg_mv=None)) is None
    assert source.of(replace(window, ecg_mv=np.zeros(30_000))) is None
    assert source.of(replace(window, cycles=())) is None

"""Balancing, scaling, calibration and thresholds."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit, softmax
from scipy.special import logit as logit_of
from scipy.stats import skew
from sklearn.metrics import roc_curve

from hstrainer.manifest.recording import Recording
from hstrainer.training.calibration import clearing_cut, fit_decision, screening_cut
from hstrainer.training.decisions import judge
from hstrainer.training.sampling import chances_beside_synthetic, draw_chances
from hstrainer.training.scaling import fit_scaling


def test_under_the_chances_a_source_says_nothing_about_the_class():
    sources = np.array(["a"] * 10 + ["b"] * 40)
    targets = np.array([1] * 9 + [0] + [1] * 4 + [0] * 36)
    owner = np.repeat(np.arange(50), np.random.default_rng(0).integers(1, 9, 50))
    chances = draw_chances(owner, list(sources), targets)
    for source in "ab":
        own = sources[owner] == source
        assert np.average(targets[owner][own], weights=chances[own]) == pytest.approx(0.5)
    assert np.ptp(np.bincount(owner, chances)[14:]) < 1e-12


def test_classes_stay_balanced_when_each_has_its_own_source():
    targets = np.array([0] * 30 + [1] * 3)
    chances = draw_chances(np.arange(33), ["school"] * 30 + ["ward"] * 3, targets)
    assert chances[targets == 1].sum() == pytest.approx(0.5)


def test_scaling_tames_ratios_keeps_plain_features_and_survives_constants():
    rng = np.random.default_rng(0)
    ratio, duration = np.exp(rng.normal(-9, 2, 2000)), rng.normal(0.8, 0.1, 2000)
    values = np.column_stack([ratio, duration, np.zeros(2000), np.full(2000, 7.0)])
    scaling = fit_scaling("abcd", values)
    scaled = scaling.apply(values)
    assert np.corrcoef(scaled[:, 0], np.log(ratio))[0, 1] > 0.98
    assert abs(skew(scaled[:, 0])) < 0.6
    assert scaled[:, 1] == pytest.approx((duration - duration.mean()) / duration.std(), abs=0.02)
    assert scaled[:, 2:] == pytest.approx(0, abs=1e-4)
    assert np.abs(scaling.apply(np.full(4, 1e30))).max() == 4


def test_calibration_recovers_the_true_odds():
    rng = np.random.default_rng(0)
    logits = rng.normal(0, 4, 2000)
    targets = (rng.logistic(size=2000) < 0.5 * logits - 1).astype(int)
    decision = fit_decision(logits.reshape(-1, 1, 1), targets, 0.9)
    assert (decision.slope, decision.intercept) == pytest.approx((0.5, -1), abs=0.12)


def test_several_classes_get_a_temperature():
    rng = np.random.default_rng(0)
    logits = rng.normal(0, 2, (2000, 3))
    targets = np.array([rng.choice(3, p=p) for p in softmax(logits, axis=1)])
    decision = fit_decision(4 * logits[:, None], targets, 0.9)
    assert (decision.slope, decision.threshold) == (pytest.approx(0.25, abs=0.03), None)


def test_pooling_turns_to_the_maximum_only_when_the_disease_shows_in_one_window():
    rng = np.random.default_rng(0)
    targets = np.arange(300) % 2
    noise = rng.normal(size=(300, 6, 1))
    throughout = noise + targets[:, None, None]
    once = noise + 4 * targets[:, None, None] * (np.arange(6) == 0)[:, None]
    assert fit_decision(throughout, targets, 0.9).sharpness == 0
    assert fit_decision(once, targets, 0.9).sharpness >= 1


@given(st.integers(0, 1000), st.sampled_from([0.5, 0.8, 0.9, 1.0]))
def test_the_threshold_is_the_most_specific_that_reaches_the_sensitivity(seed, sensitivity):
    sick = np.arange(40) < 10
    logits = np.random.default_rng(seed).normal(1.5 * sick).round(1)
    called = logits >= screening_cut(logits, sick, sensitivity)
    alarms, hits, _ = roc_curve(sick, logits, drop_intermediate=False)
    assert called[sick].mean() >= sensitivity
    assert called[~sick].mean() == pytest.approx(alarms[hits >= sensitivity].min())


def test_a_clean_separation_is_cut_in_the_middle():
    logits = np.array([-3.0, -2, 4, 5, 6, 7])
    assert screening_cut(logits, logits > 0, 0.5) == 1


@given(st.integers(0, 1000), st.sampled_from([0.5, 0.9, 0.95, 1.0]))
def test_a_specificity_gives_the_lowest_cut_that_reaches_it(seed, specificity):
    healthy = np.random.default_rng(seed).normal(size=40).round(1)
    cut = clearing_cut(healthy, specificity)
    assert (healthy < cut).mean() >= specificity
    assert (healthy < healthy[healthy < cut].max()).mean() < specificity


def test_a_small_source_is_heard_beside_synthetic_murmurs():
    sources, targets = ["big"] * 100 + ["small"] * 4 + ["big"] * 5, np.array([0] * 104 + [1] * 5)
    chances = chances_beside_synthetic(np.arange(109), sources, targets)
    assert chances[:100].sum() == pytest.approx(5 * chances[100:104].sum())
    assert chances[104:].sum() == pytest.approx(0.27)


def exams(offsets, *arguments):
    """200 people of each age with four sites. The ill are heard at one site alone."""
    rng = np.random.default_rng(1)
    recordings, targets, held_out = [], [], {}
    for age, offset in offsets.items():
        for person in range(200):
            ill, name = person < 80, f"{age}{person}"
            for site in range(4):
                held_out[len(targets)] = rng.normal(4 * (ill and not site) + offset, 1, (1, 1))
                targets.append(-1 if ill and site else int(ill))
                recordings.append(Recording(Path(name), name, "s", "val", age_group=age))
    fields = judge(recordings, np.array(targets), held_out, 0.9, *arguments)
    highest = np.array(list(held_out.values())).reshape(len(offsets), 200, 4).max(axis=2)
    chances = expit(fields["recording"].slope * highest + fields["recording"].intercept)
    flagged = [row >= fields["ages"][a].threshold for a, row in zip(offsets, chances, strict=True)]
    return fields, flagged


def test_each_age_group_gets_its_own_threshold_for_a_whole_exam():
    fields, (children, adults) = exams({"child": 0, "adult": 2}, {"adult": 0.95})
    assert 0.9 <= children[:80].mean() < 0.95
    assert adults[80:].mean() == pytest.approx(0.05)
    assert fields["recording"].threshold == fields["ages"]["adult"].threshold
    assert fields["ages"]["child"].threshold < fields["ages"]["adult"].threshold


def test_an_adults_threshold_may_be_lower_than_a_childs():
    fields, _ = exams({"child": 2, "adult": 0})
    assert fields["ages"]["adult"].threshold < fields["ages"]["child"].threshold


def test_rooms_raise_the_threshold_and_stand_in_for_missing_sites():
    rows = [Recording(Path(f"{n}"), f"{n}", "s", "val", age_group="adult") for n in range(60)]
    targets = (np.arange(60) < 20).astype(np.int64)
    held_out = {n: np.array([[9.0 if targets[n] else n / 100]]) for n in range(60)}

    def cut(*copies):
        in_rooms = {n: [np.array([[logit + n / 100]]) for logit in copies] for n in range(60)}
        fields = judge(rows, targets, held_out, 0.9, {"adult": 0.9}, ["adult"], in_rooms)
        decision = fields["recording"]
        return (logit_of(decision.threshold) - decision.intercept) / decision.slope

    assert 0.5 < cut() < 0.6
    assert 3.5 < cut(0, 0, 0, 3) < 3.6
    assert cut(0, 0, 0, 0, 3) < 0.6  # An exam has only four sites.


def test_the_rows_that_set_the_threshold_earn_no_referral():
    fields, _ = exams({"child": 0})
    assert fields["figures"]["validation"]["auc"][0] > 0.99
    assert {fields["use"], *(age.use for age in fields["ages"].values())} == {"research"}

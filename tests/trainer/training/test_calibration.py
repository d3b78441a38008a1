"""Balancing, scaling, calibration, thresholds and the rule for referral."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import softmax
from scipy.stats import skew
from sklearn.metrics import roc_curve

from hstrainer.data.recording import Recording
from hstrainer.export.evidence import population_of
from hstrainer.training.calibration import fit_decision, screening_cut
from hstrainer.training.decisions import judge
from hstrainer.training.sampling import draw_chances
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


def judged(*sources, sites=1):
    """Each source is (subjects, share ill, separation, offset)."""
    rng = np.random.default_rng(1)
    recordings, targets, held_out = [], [], {}
    for number, (subjects, share, separation, offset) in enumerate(sources):
        for subject in range(subjects):
            ill = int(subject < share * subjects)
            for site in range(sites):
                heard = ill and site == 0
                held_out[len(targets)] = rng.normal(separation * heard + offset, 1, (1, 1))
                targets.append(-1 if ill and not heard else ill)
                name, columns = f"{number}-{subject}", {"site": str(site)}
                recordings.append(Recording(Path(name), name, f"s{number}", "val", columns=columns))
    return judge(recordings, np.array(targets), held_out, 0.9)


def test_only_good_figures_in_every_source_earn_referral():
    assert judged((100, 0.4, 3, 0))["use"] == "referral"
    assert judged((100, 0.4, 3, 0), (6, 0.5, 0, 1))["use"] == "referral"
    assert "20 held-out subjects" in judged((30, 0.4, 5, 0))["figures"]["use"]
    weak = judged((200, 0.4, 4, 0), (40, 0.5, 0.3, 2))
    assert (weak["use"], weak["figures"]["use"][:5]) == ("research", "on s1")


def test_recognising_the_source_earns_a_high_pooled_auc_and_no_referral():
    fields = judged((400, 0.95, 0, 6), (400, 0.05, 0, 0))
    assert fields["figures"]["validation"]["auc"][0] > 0.9
    assert fields["use"] == "research"


def test_exams_are_learnt_with_their_quiet_sites():
    fields = judged((200, 0.4, 4, 0), sites=4)
    assert fields["exam"].sharpness >= 1
    assert fields["figures"]["validation_exams"]["count"] == 200
    assert fields["figures"]["validation_exams"]["sensitivity"][0] >= 0.9


def test_a_model_trained_on_children_says_so():
    def cohort(*groups):
        return [Recording(Path(), "", "", "", columns={"age_group": group}) for group in groups]

    assert population_of(cohort("Child", "Infant", "Adolescent", "Child", "")) == "children"
    assert population_of(cohort("Child", "Adult")) is None

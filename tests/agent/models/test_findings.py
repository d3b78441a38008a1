from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit, logit, logsumexp, softmax

from hsagent.compatibility import combine_sites
from hsagent.errors import UserError
from hsagent.messages.assessment import Accuracy, Assessment
from hsagent.models.catalogue import as_argument, load_models
from hsagent.models.findings import answers, combine, for_age, pool
from hsagent.models.runner import Model
from tests.support.bundles import copy_bundle

AGES = ("child", "adult", None)
PLAIN = {"threshold": 0.5}


@pytest.fixture
def model(tmp_path):
    def make(name="a", recording=PLAIN, exam=PLAIN, use="referral", **changes):
        folder, changes = tmp_path / name, {"population": None} | changes
        return Model(
            copy_bundle(folder, name=name, recording=recording, exam=exam, use=use, **changes)
        )

    return make


def found(models, *logits):
    pairs = zip(models, logits, strict=True)
    return combine(models, {m.id: [np.atleast_1d(value) for value in own] for m, own in pairs})


@given(st.lists(st.floats(-500, 500), min_size=1, max_size=20), st.sampled_from([-1, 0.5, 4]))
def test_pooling_is_log_mean_exp_and_ignores_how_long_one_listens(values, sharpness):
    expected = logsumexp(np.multiply(values, sharpness), b=1 / len(values)) / sharpness
    assert pool(values, sharpness) == pytest.approx(expected, abs=1e-9)
    assert pool(values * 3, sharpness) == pytest.approx(expected, abs=1e-9)


def test_a_recording_is_pooled_then_calibrated_then_judged(model):
    one = model(recording={"slope": 2, "intercept": -1, "threshold": 0.7}, population="all ages")
    finding = found([one], [0.5, 1.5])["cad"]
    assert finding.probability == pytest.approx(expit(1), abs=1e-6)
    assert (finding.positive, finding.threshold) == (True, 0.7)
    assert (finding.model, finding.use, finding.population) == (one.id, "referral", "all ages")
    assert not found([one], [0.9])["cad"].positive


def test_no_finding_claims_certainty_and_no_scores_give_none(model):
    one = model()
    assert 0 < found([one], [-1e6])["cad"].probability < found([one], [1e6])["cad"].probability < 1
    assert found([one], []) == {}


@pytest.mark.parametrize("use", ["referral", "research"])
def test_models_of_one_label_and_use_are_averaged(model, use):
    both = [model("a", use=use), model("b", recording={"threshold": 0.1}, use=use)]
    finding = found(both, [3.0], [-1.0])["cad"]
    assert finding.probability == pytest.approx(expit(1), abs=1e-6)
    assert finding.threshold == pytest.approx(expit(logit(0.1) / 2), abs=1e-6)
    assert (finding.use, finding.model, finding.accuracy) == (
        use,
        f"{both[0].id}+{both[1].id}",
        None,
    )


@pytest.mark.parametrize("role", [{"use": "research"}, {"shadow": True}])
def test_a_model_that_decides_nothing_never_takes_a_referral_models_label(model, role):
    decider, other = model("a"), model("b", use=role.get("use", "referral"))
    other.shadow = role.get("shadow", False)
    findings, others = answers([other, decider], {decider.id: [[3.0]], other.id: [[-9.0]]})
    assert findings == found([decider], [3.0])
    assert [(id_, f.label, f.use, f.shadow) for id_, f in others.items()] == [
        (other.id, "cad", "research", other.shadow)
    ]
    assert found([decider, other], [], [9.0]) == {}


def judged(models, age_group, *outputs):
    findings, others = answers(models, {m.id: own for m, own in zip(models, outputs, strict=True)})
    unknown = Assessment(status="ok", findings=findings, other_findings=others)
    return for_age(unknown, models, age_group) if age_group else unknown


def test_each_age_group_has_its_threshold_and_the_unknown_age_the_strictest(model):
    child = {"use": "referral", "threshold": 0.3, "sensitivity": 0.9, "specificity": 0.8}
    one = model(
        ages={"child": child | {"people": 70}, "adult": {"use": "referral", "threshold": 0.7}}
    )
    child, adult, unknown = (judged([one], g, [[0.0]]).findings["cad"] for g in AGES)
    assert [(f.threshold, f.positive, f.use) for f in (child, adult, unknown)] == [
        (0.3, True, "referral"),
        (0.7, False, "referral"),
        (0.7, False, "referral"),
    ]
    assert child.accuracy == Accuracy(sensitivity=0.9, specificity=0.8, people=70)
    assert (adult.accuracy, unknown.accuracy, unknown.ages) == (None, None, ["child", "adult"])


def test_a_model_refers_only_the_age_group_that_it_is_good_enough_for(model):
    uses = {"child": "referral", "adult": "research"}
    one = model(ages={group: {"use": use, "threshold": 0.5} for group, use in uses.items()})
    findings = [judged([one], group, [[3.0]]).findings["cad"] for group in AGES]
    assert [(f.positive, f.use, f.withheld) for f in findings] == [
        (True, "referral", None),
        (True, "research", "other_age"),
        (True, "research", "age_unknown"),
    ]


def test_the_models_that_decide_for_an_age_are_averaged_for_it(model):
    models = [model("a"), model("b"), model("c", population="children")]
    child, adult, unknown = (judged(models, g, [[0.0]], [[1.0]], [[5.0]]) for g in AGES)
    assert child.findings["cad"].probability == pytest.approx(expit(2), abs=1e-4)
    for one in (adult, unknown):
        assert one.findings["cad"].probability == pytest.approx(expit(0.5), abs=1e-6)
    assert [list(one.other_findings) for one in (child, adult, unknown)] == [[], [], [models[2].id]]


def test_traits_come_from_further_outputs_and_describe_only_a_positive_finding(model):
    traits = {"timing": {"output": 1}, "loudness": {"output": 2, "cut": 2.0}}
    ages = {"child": {"use": "referral", "threshold": 0.3}}
    ages["adult"] = {"use": "referral", "threshold": 0.7}
    one = model(traits=traits, self_test=[0, 0, 0], ages=ages)
    windows = [[1.0, 3.0, 3.0], [-1.0, -1.0, 0.0]]
    child, adult = (judged([one], group, windows).findings["cad"] for group in AGES[:2])
    assert (child.probability, child.timing, child.loudness) == (0.5, "diastolic", "soft")
    assert (adult.positive, adult.timing, adult.loudness) == (False, None, None)


def test_outputs_that_the_card_does_not_offer_are_ignored(model):
    finding = found([model(traits={}, self_test=[0, 0, 0])], [[2.0, -9.0, 9.0]])["cad"]
    assert (finding.probability, finding.timing) == (pytest.approx(expit(2), abs=1e-6), None)


def test_a_format_1_card_gives_its_accuracy_by_recording_and_says_that_it_flatters(model):
    figures = {"sensitivity": [0.9, 0, 1], "specificity": [0.8, 0, 1], "subjects_by_class": [7, 5]}
    accuracy = found([model(figures={"validation": figures})], [0.0])["cad"].accuracy
    assert accuracy == Accuracy(
        sensitivity=0.9, specificity=0.8, people=12, by="recording", optimistic=True
    )
    assert found([model("b", figures={"validation": 3})], [0.0])["cad"].accuracy is None


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"ages": {}}, "at least one age group"),
        ({"ages": {"child": {"use": "research", "threshold": 0.5}}}, "not for any of its ages"),
        ({"ages": {"child": {"use": "referral"}}}, "a threshold for each"),
        ({"traits": {"timing": {"output": 1}}, "self_test": [0]}, "one value for each output"),
    ],
)
def test_a_card_that_contradicts_itself_is_refused(model, changes, named):
    with pytest.raises(UserError, match=named):
        model(**changes)


def test_a_bundled_name_that_is_also_a_local_bundle_draws_a_warning(
    model, tmp_path, monkeypatch, caplog
):
    local = model("cad")
    monkeypatch.chdir(tmp_path)
    load_models()
    assert load_models([as_argument(Path("cad"))])[0].id == local.id
    assert not caplog.text
    assert load_models(["cad"])[0].id != local.id
    assert "write ./cad" in caplog.text


def test_several_classes_give_a_class_and_probabilities(model):
    classes = {"classes": ["AS", "MR", "N"], "normal_class": "N", "self_test": [0, 0, 0]}
    valve = model(recording={}, exam={}, label="valve", **classes)
    sick, well = found([valve], [[0, 3, 1], [0, 1, 1]]), found([valve], [[0, 0, 1]])
    assert (sick["valve"].class_, sick["valve"].positive) == ("MR", True)
    assert list(sick["valve"].probabilities.values()) == pytest.approx(softmax([0, 2, 1]), abs=1e-6)
    assert (well["valve"].class_, well["valve"].positive) == ("N", False)
    assert combine_sites([valve], [well, sick, well]) == sick
    with pytest.raises(UserError, match="different classes"):
        load_models([valve.folder, model("b", label="valve").folder])


def test_an_exams_finding_is_its_highest_sites_whatever_a_format_1_card_says(model):
    one = model(exam={"sharpness": 2, "intercept": -5, "threshold": 0.8})
    sites = [found([one], [value]) for value in (-3.0, 0.5, -3.0)] + [{}]
    assert combine_sites([one], sites) == sites[1]
    assert combine_sites([one], []) == {}


def test_an_exam_whose_model_was_replaced_keeps_its_referral(model):
    old, new = (
        model("old", recording={"threshold": 0.1}),
        model("new", recording={"threshold": 0.9}),
    )
    sites = [found([old], [-1.0]), found([new], [1.0]), found([new], [-4.0])]
    assert combine_sites([new], sites) == sites[0]

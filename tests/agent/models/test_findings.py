import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit, logit, logsumexp, softmax

from hsagent.errors import UserError
from hsagent.models.catalogue import load_models
from hsagent.models.findings import combine, combine_sites, pool
from hsagent.models.runner import Model
from tests.support.bundles import copy_bundle

PLAIN = {"threshold": 0.5}


@pytest.fixture
def model(tmp_path):
    def make(name="a", recording=PLAIN, exam=PLAIN, use="referral", **changes):
        folder = tmp_path / name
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
    one = model(recording={"slope": 2, "intercept": -1, "threshold": 0.7}, population="children")
    finding = found([one], [0.5, 1.5])["cad"]
    assert finding.probability == pytest.approx(expit(1), abs=1e-6)
    assert (finding.positive, finding.threshold) == (True, 0.7)
    assert (finding.model, finding.use, finding.population) == (one.id, "referral", "children")
    assert not found([one], [0.9])["cad"].positive


def test_no_finding_claims_certainty_and_no_scores_give_none(model):
    one = model()
    assert 0 < found([one], [-1e6])["cad"].probability < found([one], [1e6])["cad"].probability < 1
    assert found([one], []) == {}


def test_models_of_one_label_are_averaged_and_research_never_refers(model):
    both = [model("a"), model("b", recording={"threshold": 0.1}, use="research")]
    finding = found(both, [3.0], [-1.0])["cad"]
    assert finding.probability == pytest.approx(expit(1), abs=1e-6)
    assert finding.threshold == pytest.approx(expit(logit(0.1) / 2), abs=1e-6)
    assert (finding.use, finding.model) == ("research", f"{both[0].id}+{both[1].id}")
    assert found(both, [3.0], [])["cad"].use == "referral"


def test_several_classes_give_a_class_and_probabilities(model):
    classes = {"classes": ["AS", "MR", "N"], "normal_class": "N", "self_test": [0, 0, 0]}
    valve = model(recording={}, exam={}, label="valve", **classes)
    sick, well = found([valve], [[0, 3, 1], [0, 1, 1]]), found([valve], [[0, 0, 1]])
    assert (sick["valve"].class_, sick["valve"].positive) == ("MR", True)
    assert list(sick["valve"].probabilities.values()) == pytest.approx(softmax([0, 2, 1]), abs=1e-6)
    assert (well["valve"].class_, well["valve"].positive) == ("N", False)
    exam = combine_sites([valve], [sick, well, well])["valve"]
    assert exam.probabilities["N"] == pytest.approx(softmax([0, 2 / 3, 1])[2], abs=1e-5)
    with pytest.raises(UserError, match="different classes"):
        load_models([valve.folder, model("b", label="valve").folder])


def test_an_exam_has_its_own_pooling_and_threshold(model):
    one = model(exam={"sharpness": 2, "intercept": 0.5, "threshold": 0.8})
    sites = [found([one], [value]) for value in (-3.0, -3.0, 2.0)] + [{}]
    exam = combine_sites([one], sites)["cad"]
    expected = expit(logsumexp([-6, -6, 4], b=1 / 3) / 2 + 0.5)
    assert exam.probability == pytest.approx(expected, abs=1e-4)
    assert (exam.threshold, exam.positive) == (0.8, True)
    assert combine_sites([one], sites[2:]) == sites[2]
    assert combine_sites([one], []) == {}


def test_an_exam_whose_model_was_replaced_keeps_its_referral(model):
    old, new = (
        model("old", recording={"threshold": 0.1}),
        model("new", recording={"threshold": 0.9}),
    )
    sites = [found([old], [-1.0]), found([new], [1.0]), found([new], [-4.0])]
    assert combine_sites([new], sites) == sites[0]

import numpy as np
import pytest
from sklearn import metrics as oracle

from hstrainer import metrics


def sample(count, seed=0):
    rng = np.random.default_rng(seed)
    labels = (rng.random(count) < 0.35).astype(int)
    scores = np.clip(rng.normal(0.4 + 0.2 * labels, 0.2), 0, 1).round(1)  # Many ties.
    return labels, scores, [f"p{n}" for n in range(count)]


@pytest.mark.parametrize("seed", range(3))
def test_binary_figures_match_scikit_learn(seed):
    labels, scores, subjects = sample(80, seed)
    called = scores >= 0.5
    found = metrics.binary_figures(labels, scores, called, subjects)
    specificity, sensitivity = oracle.recall_score(labels, called, average=None)
    assert {name: figure.value for name, figure in found.items()} == pytest.approx(
        {
            "auc": oracle.roc_auc_score(labels, scores),
            "accuracy": oracle.accuracy_score(labels, called),
            "sensitivity": sensitivity,
            "specificity": specificity,
            "g_mean": np.sqrt(sensitivity * specificity),
            "macc": oracle.balanced_accuracy_score(labels, called),
            "f_beta": oracle.fbeta_score(labels, called, beta=2),
            "f_beta_specificity": 1 / (0.8 / sensitivity + 0.2 / specificity),
            "brier": oracle.brier_score_loss(labels, scores),
        }
    )
    curve = np.column_stack(oracle.roc_curve(labels, scores, drop_intermediate=False)[:2])
    np.testing.assert_allclose(metrics.roc_curve(labels, scores), curve, atol=1e-12)


def test_multiclass_figures_match_scikit_learn():
    rng = np.random.default_rng(0)
    labels = rng.integers(0, 4, 120)
    scores = np.array([rng.dirichlet(1 + 2 * np.eye(4)[label]) for label in labels])
    found, answers = metrics.multiclass_figures(labels, scores, range(120)), scores.argmax(axis=1)
    assert found["auc"].value == pytest.approx(
        oracle.roc_auc_score(labels, scores, multi_class="ovr")
    )
    assert found["accuracy"].value == pytest.approx(oracle.accuracy_score(labels, answers))
    assert found["f_beta"].value == pytest.approx(
        oracle.fbeta_score(labels, answers, beta=2, average="macro")
    )


def test_an_interval_has_the_textbook_width_and_repeats_do_not_narrow_it():
    labels, scores, subjects = sample(400)
    once = metrics.binary_figures(labels, scores, scores >= 0.5, subjects)
    accuracy = once["accuracy"]
    expected = 2 * 1.96 * np.sqrt(accuracy.value * (1 - accuracy.value) / 400)
    assert accuracy.high - accuracy.low == pytest.approx(expected, rel=0.1)
    labels, scores, subjects = (np.repeat(each, 5) for each in (labels, scores, subjects))
    repeated = metrics.binary_figures(labels, scores, scores >= 0.5, subjects)
    assert repeated["auc"] == pytest.approx(once["auc"])


def test_what_the_data_cannot_support_is_not_stated():
    healthy = metrics.binary_figures([0, 0], [0.1, 0.9], [0, 1], ["a", "b"])
    assert (healthy["auc"], healthy["sensitivity"], healthy["f_beta"]) == (None, None, None)
    labels = np.arange(20) % 2
    assert metrics.binary_figures(labels, labels, labels, range(20))["sensitivity"] == (
        1,
        None,
        None,
    )
    assert metrics.auc([], []) is None


def test_predictive_values_follow_bayes():
    # Of 1000 people, 10 are ill: 9 are found, beside 198 false alarms.
    labels, called = [1] * 10 + [0] * 10, [1] * 9 + [0] + [1] * 2 + [0] * 8
    found = metrics.predictive_values(labels, called, range(20), 0.01)
    assert [figure.value for figure in found.values()] == pytest.approx([9 / 207, 792 / 793, 0.207])


def test_weighted_accuracy():
    truth = ["present", "present", "unknown", "absent", "absent"]
    answers = ["present", "unknown", "unknown", "absent", "present"]
    found = metrics.murmur_weighted_accuracy(truth, answers, list("abcde"))
    assert found.value == pytest.approx((5 + 3 + 1) / (10 + 3 + 2))


def test_a_paired_gain_shows_what_overlapping_intervals_hide():
    labels, scores, subjects = sample(100)
    better = scores + 0.01 * labels
    gain = metrics.auc_gain(labels, [better], [scores], subjects)
    expected = oracle.roc_auc_score(labels, better) - oracle.roc_auc_score(labels, scores)
    assert gain.value == pytest.approx(expected)
    alone = metrics.binary_figures(labels, scores, scores > 0.5, subjects)["auc"]
    assert 0 < gain.low < gain.value < alone.high - alone.value

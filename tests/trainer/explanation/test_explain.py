import json

import numpy as np
import pytest
import soundfile
from matplotlib.image import imread

from hsagent.analysis.inputs import beat
from hsagent.errors import UserError
from hsagent.models.catalogue import load_models
from hsbridge.simulator import simulate
from hstrainer.explanation.account import account_of
from hstrainer.explanation.moments import find_moment
from tests.support.cohort import write_cohort
from tests.support.hstrain import hstrain

ONE = np.ones(1, np.float32)


@pytest.fixture
def gradients():
    from hstrainer.explanation import gradients

    return gradients


def test_a_linear_model_gets_its_exact_shapley_values(gradients):
    rng = np.random.default_rng(0)
    weights = rng.normal(size=(5, 3)).astype(np.float32)
    background = {name: rng.normal(size=(7, 5)).astype(np.float32) for name in ("used", "ignored")}
    point = {name: rng.normal(size=5).astype(np.float32) for name in background}
    explainer = gradients.Explainer(lambda x, training: x["used"] @ weights, background)
    found = explainer.attribute(point, np.float32([0, 1, 0]))
    expected = weights[:, 1] * (point["used"] - background["used"].mean(axis=0))
    np.testing.assert_allclose(found.values["used"], expected, atol=1e-5)
    assert found.complete
    assert not found.values["ignored"].any()


def test_a_product_is_shared_equally(gradients):
    zero = {"x": np.zeros((16, 2), np.float32)}
    explainer = gradients.Explainer(lambda x, training: x["x"][:, :1] * x["x"][:, 1:], zero)
    found = explainer.attribute({"x": np.float32([2, 3])}, ONE)
    np.testing.assert_allclose(found.values["x"], [3, 3], rtol=1e-4)


def test_a_jump_that_gradients_cannot_see_fails_the_completeness_check(gradients):
    zero = {"x": np.zeros((1, 1), np.float32)}
    explainer = gradients.Explainer(lambda x, training: gradients.tf.round(x["x"]), zero)
    assert not explainer.attribute({"x": np.float32([3])}, ONE).complete


def test_attributions_land_in_the_state_where_they_lie(gradients, tmp_path):
    heart = simulate(9, heart_rate_bpm=70)
    soundfile.write(tmp_path / "a.wav", heart.samples, heart.rate_hz)
    (model,) = load_models(["cad"])
    moment = find_moment(model, tmp_path / "a.wav", None, force=False)
    start_s = moment.window.start_s
    middle_s = next(
        (a + b) / 2 for a, b, state in heart.segments if state == "systole" and a > start_s + 2
    )
    values = {name: np.zeros(tensor.shape) for name, tensor in moment.tensors.items()}
    values["wave"] = np.zeros((10_000, 1))
    values["wave"][round((middle_s - start_s) * 2000)] = 2.0
    account = account_of(model, moment, gradients.Attribution(values, 2.0, 0.0))
    assert {state: amount for state, amount in account["by_state"].items() if amount} == {
        "systole": 2
    }


def test_the_typical_beats_attribution_is_shared_among_the_cycles(gradients, tmp_path):
    heart = simulate(9, heart_rate_bpm=70)
    soundfile.write(tmp_path / "a.wav", heart.samples, heart.rate_hz)
    (model,) = load_models(["lcacnn"])
    moment = find_moment(model, tmp_path / "a.wav", None, force=False)
    values = {name: np.zeros(tensor.shape) for name, tensor in moment.tensors.items()}
    values["beat_profile"] = np.zeros((beat.PHASES, beat.BANDS, 2))
    values["beat_profile"][int(np.median(np.flatnonzero(beat.STATE_OF_PHASE == 3))), 4] = 1.5
    account = account_of(model, moment, gradients.Attribution(values, 3.0, 0.0))
    assert {state: found for state, found in account["by_state"].items() if found} == {
        "diastole": 3
    }
    times_s = account["start_s"] + (np.arange(len(account["over_time"])) + 0.5) * account["step_s"]
    in_diastoles = [
        np.sum(account["over_time"], where=(start_s < times_s) & (times_s < end_s))
        for start_s, end_s, state in heart.segments
        if state == "diastole"
    ]
    cycles = len(moment.window.cycles)
    assert [found for found in in_diastoles if found] == pytest.approx([3 / cycles] * cycles, 1e-3)


def test_a_bundled_model_is_explained(tmp_path):
    manifest = write_cohort(tmp_path / "data")
    manifest.write_text(manifest.read_text().replace("murmur", "cad"))
    hstrain("explain", "cad", manifest, "--count", 2, "--out", tmp_path / "out")
    found = json.loads((tmp_path / "out" / "explanation.json").read_text())
    assert (found["background"], len(found["recordings"])) == ("train rows", 2)
    for one in found["recordings"]:
        assert one["complete"]
        parts = sum(one["by_state"].values()) + sum(f["attribution"] for f in one["features"])
        assert parts == pytest.approx(one["output"] - one["background_output"], rel=0.05, abs=0.051)
        assert imread(tmp_path / "out" / one["picture"]).std() > 0.1
    sizes = [feature["mean_size"] for feature in found["ranking"]]
    assert sizes == sorted(sizes, reverse=True)
    assert sizes[0] > 0


@pytest.mark.parametrize(("duration_s", "message"), [(8, "--force"), (301, "over 300 s")])
def test_what_has_no_finding_is_not_explained(tmp_path, duration_s, message):
    soundfile.write(tmp_path / "a.wav", np.zeros(duration_s * 2000), 2000)
    with pytest.raises(UserError, match=message):
        hstrain("explain", "cad", tmp_path / "a.wav", "--out", tmp_path / "out")

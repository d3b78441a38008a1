"""Training on rows that have an ECG and no sound, and `dual` from trained branches."""

import json
from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy import signal

import hsagent
from hsagent.analysis.analyser import windows_of
from hsagent.analysis.ecg.reading import ecg_windows_of
from hsagent.analysis.inputs import ecg
from hsagent.errors import UserError
from hsagent.models.runner import Model
from hsbridge.simulator import simulate
from hstrainer.architectures.interface import find_design
from hstrainer.augmentation.ecg_copies import ecg_copy
from tests.support.ecg import RATE_HZ, drawn_ecg
from tests.support.hstrain import hstrain

RELEASED_DUAL = Path(__file__).parents[2] / "agent" / "released" / "analysis-1" / "dual"


def write_ecgs(folder):
    """Sixteen people with two leads at 100 Hz; every second one has an inverted T wave."""
    rows = ["ecg,subject,split,ischaemia"]
    for n in range(16):
        lead = drawn_ecg((0.2 + n / 100) * (-0.6 if n % 2 else 1), duration_s=10)
        counts = np.int16(1000 * signal.resample_poly(lead, 1, RATE_HZ // 100))
        soundfile.write(folder / f"{n}.flac", np.column_stack([counts, -counts // 2]), 100)
        rows.append(f"{n}.flac,p{n},{('train', 'train', 'val', 'test')[n // 4]},{n % 2}")
    (folder / "manifest.csv").write_text("\n".join(rows))
    return folder / "manifest.csv"


def test_from_ecg_only_rows_to_a_research_model_and_its_report(tmp_path, monkeypatch):
    monkeypatch.setenv("HSTRAIN_CACHE", str(tmp_path / "cache"))
    manifest, out = write_ecgs(tmp_path), tmp_path / "model"
    quick = ("--epochs", 1, "--copies", 2, "--option", "branches=features", "--ages", "adult")
    hstrain("train", manifest, "--label", "ischaemia", "--out", out, *quick)
    model = Model(out)
    assert (model.card.architecture, model.needs_sound) == ("ecg", False)
    assert (model.card.use, "only an ECG" in model.card.ages["adult"].reason) == ("research", True)

    hstrain("evaluate", out, manifest, "--out", tmp_path / "report")
    (report,) = (tmp_path / "report").glob("*.json")
    (found,) = json.loads(report.read_text())["levels"]["recording"]["sources"].values()
    assert (found["answered"], next(iter(found["figures"]["auc"].values()))) == (4, 1)
    with pytest.raises(UserError, match="drawn over heart sound"):
        hstrain("explain", out, manifest, "--out", tmp_path / "explained")


def test_copies_draw_on_every_lead_and_stay_readable():
    leads = np.array([drawn_ecg(0.4, duration_s=10), drawn_ecg(-0.3, duration_s=10)])
    t_waves = []
    for seed in range(12):
        (window,) = ecg_windows_of(
            ecg_copy(leads, np.random.default_rng(seed)), RATE_HZ, ecg.WINDOW
        )
        t_waves.append(ecg.expanded(ecg.INPUTS[0].of(window))[ecg.R_STEP + 25, 0])
    assert min(t_waves) < -0.15 and max(t_waves) > 0.25


def tensors_of(model, murmur):
    heart = simulate(20, murmur=murmur, noise=0.05)
    version = model.card.analysis_version
    window = windows_of(heart.samples, heart.rate_hz, model.window, heart.ecg_mv, version)[0]
    return {name: values[None] for name, values in model.tensors(window).items()}


def test_the_bundled_dual_holds_the_two_bundled_branches_unchanged():
    from hstrainer.backend import keras
    from hstrainer.training.networks import load_members

    dual, trunk, ischaemia = hsagent.load_models(["dual", "trunk", "ischaemia"])
    assert set(dual.card.trained_on) > {*trunk.card.trained_on, *ischaemia.card.trained_on}
    assert dual.card.inputs[1:] == ischaemia.card.inputs
    joined, sound, lead = (load_members(model)[1] for model in (dual, trunk, ischaemia))
    hidden = keras.Model(lead.input, lead.layers[-1].input)
    tensors = tensors_of(dual, 0.5)
    for name, original in (("trunk", sound), ("ischaemia", hidden)):
        own = {key: tensors[key] for key in original.input}
        found = joined.get_layer(name)(own, training=True)
        np.testing.assert_allclose(found, original(own), atol=1e-4)


def test_pretrained_branches_refuse_the_options_that_they_would_ignore():
    with pytest.raises(UserError, match="only the option signals"):
        find_design("dual", "edge", {"start": "pretrained", "branches": "deep"})


@pytest.mark.parametrize(("murmur", "released"), [(0, 0.615516), (0.5, 0.845574)])
def test_the_released_dual_gives_the_answers_of_its_release(murmur, released):
    heart, models = simulate(20, murmur=murmur, noise=0.05), [Model(RELEASED_DUAL)]
    found = hsagent.analyze_array(heart.samples, heart.rate_hz, ecg_mv=heart.ecg_mv, models=models)
    assert found.findings["abnormal"].probability == pytest.approx(released, abs=0.02)


def test_the_released_dual_can_still_be_built_and_given_its_weights():
    from hstrainer.training.networks import load_network

    model = Model(RELEASED_DUAL)
    tensors = tensors_of(model, 0.5)
    int8 = model.run({name: values[0] for name, values in tensors.items()})
    np.testing.assert_allclose(load_network(model)(tensors)[0], int8, atol=0.2)

"""Real trainings on a simulated cohort, through conversion and into the agent."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

from hsagent.analysis.analyser import windows_of
from hsagent.cli.builder import build_app
from hsagent.errors import UserError
from hsagent.models.catalogue import DEFAULT_MODELS, load_models
from hsagent.models.runner import Model
from hsagent.screening import screen_file
from hsbridge.simulator import simulate
from hstrainer.manifest.reading import read_manifests
from hstrainer.training.pipeline import predict, train
from hstrainer.training.recipe import Recipe
from tests.support.cohort import write_cohort
from tests.support.hstrain import paper_preset

# Without CAIM there are half as many layers to trace.
SMALL = {"eca": "off", "inverted_residual": "off"}


@pytest.fixture(scope="module")
def manifest(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cohort")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HSTRAIN_CACHE", str(folder / "cache"))
        yield write_cohort(folder)


def hstrain(*arguments):
    app = build_app("hstrainer.cli", "")
    return CliRunner().invoke(app, ["train", *map(str, arguments)], catch_exceptions=False)


def test_a_manifest_becomes_a_bundle_that_hears_murmurs_in_the_agent(manifest, tmp_path):
    shutil.copytree(manifest.parent, tmp_path / "data")
    blind = tmp_path / "data" / "manifest.csv"
    for recording in read_manifests([blind]):
        if recording.split == "test":
            recording.path.write_text("the weights must not depend on this")
    command = [blind, "--label", "Murmur", "--arch", "mdf", "--epochs", 8, "--copies", 1]
    command += ["--out", tmp_path / "m"]
    assert "the test rows give no ages" in hstrain(*command).stdout

    model = Model(tmp_path / "m")
    assert (model.card.precision, model.card.use, model.label) == ("int8", "research", "murmur")
    unseen = [r for r in read_manifests([manifest], "murmur") if r.split == "test"]
    for recording, cached in zip(unseen, predict(model, unseen), strict=True):
        finding = screen_file(recording.path, [model], force=True).finish().findings["murmur"]
        assert finding.positive == bool(recording.label)
        assert finding.probability == pytest.approx(cached.probability, abs=0.03)
    assert "epoch" not in hstrain(*command).stderr


def test_an_interrupted_ensemble_resumes_to_the_same_weights(
    manifest, tmp_path, monkeypatch, capfd
):
    from hstrainer.training import fitting
    from hstrainer.training import pipeline as training

    recordings = read_manifests([manifest], "grade")
    options = SMALL | {"family": "energy"}
    recipe = Recipe("grade", "mmdf", options=options, epochs=3, copies=0, ensemble=2)
    whole = train(recordings, recipe, tmp_path / "whole")
    assert (whole.card.classes, whole.card.normal_class) == (("loud", "normal", "soft"), "normal")
    assert whole.card.inputs[1].shape == (24,)
    assert whole.card.figures["validation"]["count"] == 16

    def power_cut(line):
        if line.startswith("Network 2 of 2: epoch 2"):
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(fitting, "say", power_cut)
        train(recordings, recipe, tmp_path / "cut")
    capfd.readouterr()
    converted = ((tmp_path / "whole" / "model.tflite").read_bytes(), whole.card.precision, {})
    monkeypatch.setattr(training, "_convert", lambda *_: converted)  # Slow, and done above.
    resumed = train(recordings, recipe, tmp_path / "cut")
    assert "Network 2 of 2: resuming after epoch 1" in capfd.readouterr().err
    floats = [dict(np.load(model.folder / "float.npz")) for model in (resumed, whole)]
    np.testing.assert_equal(*floats)
    assert resumed.card.recording == whole.card.recording
    assert not (tmp_path / "cut" / "checkpoints").exists()


@paper_preset
def test_the_paper_preset_takes_a_step_and_converts():
    from hsagent.models.litert import Network
    from hstrainer.architectures.interface import find_design
    from hstrainer.export.quantisation import converter
    from hstrainer.training.networks import build_member

    design = find_design("mdf", "paper", {})
    shapes = {"fusion_waveform": (10_000, 1), "fusion_mdf": (206,)}
    assert design.inputs == tuple(shapes)
    network = build_member(design, shapes, 1, batch_size=1)
    kernels = {w.shape[0] for w in network.weights if len(w.shape) == 3}
    assert {40, 20, 10, 3, 1} <= kernels
    rng = np.random.default_rng(0)
    batch = {name: rng.normal(size=(1, *shape)).astype("f") for name, shape in shapes.items()}
    first = network.weights[0].numpy()
    network.compile("sgd", "mse", run_eagerly=True)
    network.train_on_batch(batch, np.ones((1, 1)))
    assert not np.array_equal(network.weights[0].numpy(), first)
    with converter(network, batch) as convert:
        logits = Network(convert("int8")).run({name: values[0] for name, values in batch.items()})
    assert logits == pytest.approx(network(batch).numpy()[0], abs=0.2)


def test_a_network_that_int8_would_deafen_gets_a_wider_type():
    from hstrainer.backend import keras
    from hstrainer.export.quantisation import Trial, quantise

    inputs = {"x": keras.Input((2,), 1, name="x")}
    network = keras.Model(inputs, keras.layers.Dense(1, use_bias=False)(inputs["x"]))
    network.set_weights([np.array([[1.0], [0.0]])])
    targets = np.arange(40) % 2
    faint_beside_loud = np.column_stack([targets - 0.5, np.linspace(-1e3, 1e3, 40)]).astype("f")
    batch = {"x": faint_beside_loud}
    converted = quantise(network, batch, Trial(batch, np.arange(40), targets, batch["x"][:, :1]))
    assert converted.precision == "float16"
    assert converted.checks["int8"]["converted"] == 0.5
    assert converted.checks["float16"]["converted"] == 1


def test_a_bundled_models_float_weights_agree_with_its_int8_ones():
    from hstrainer.training.networks import load_network

    (model,) = load_models(DEFAULT_MODELS[-1:])
    network = load_network(model)
    for murmur in (0.0, 0.7):
        heart = simulate(6, murmur=murmur, noise=0.1)
        tensors = model.tensors(windows_of(heart.samples, heart.rate_hz)[0])
        logits = network({name: values[None] for name, values in tensors.items()}).numpy()[0]
        assert model.run(tensors) == pytest.approx(logits, abs=0.4)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--arch", "resnet"], "can't be 'resnet': choose from .*mdf, mmdf"),
        (["--preset", "huge"], "choose from edge, paper"),
        (["--option", "eca"], "KEY=VALUE"),
        (["--option", "colour=red"], "choose from features"),
        (["--option", "eca=maybe"], "choose from on, off"),
        (["--option", "features=mmdf", "--option", "family=spectrum"], "no spectrum features"),
        (["--sensitivity", "90"], "a share, such as 0.9"),
        (["--name", "my model"], "letters, digits"),
        (["--source", "ward"], "no labelled row is from 'ward'"),
        (["--pretrained", "cad", "--arch", "mmdf"], "use its network: --arch beat"),
        (["--arch", "beat", "--option", "trunk=frozen"], "give --pretrained"),
        (
            ["--arch", "mdf", "--synthetic-murmurs", "0.3", "--copies", "0"],
            "only in copies",
        ),
        (["--ages", "teen"], "no age group 'teen'"),
        (["--specificity", "adult=95"], "a share, such as 0.9"),
        (["--specificity", "high"], "as 0.9 or adult=0.95"),
        (["--population", "young people"], "give --ages"),
        (["--ensemble", "20"], "can't make 20 folds"),
    ],
)
def test_a_wrong_choice_is_named(manifest, tmp_path, arguments, cause):
    with pytest.raises(UserError, match=cause):
        hstrain(manifest, "--label", "murmur", "--out", tmp_path, *arguments)


def test_a_class_whose_recordings_are_all_too_short_is_named(manifest, tmp_path):
    short = write_cohort(tmp_path, subjects=1, duration_s=3).with_name("0.wav")
    recordings = read_manifests([manifest], "murmur")
    recordings = [replace(r, path=short) if r.label else r for r in recordings]
    with pytest.raises(UserError, match=r"row 3: no training recording .*\(1\) holds 5 s"):
        train(recordings, Recipe("murmur", copies=0), tmp_path / "out")


def test_a_bundle_keeps_its_recipe():
    (model,) = load_models(["cad"])
    recipe = Recipe.of(model.card)
    assert json.loads(json.dumps(recipe.as_fields())).items() <= model.card.recipe.items()

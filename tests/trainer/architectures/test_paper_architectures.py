"""`dual`, `lcacnn` and `gadf-vit`: their parts, and each one from a manifest to the live agent."""

import csv
import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import soundfile
from scipy import special, stats
from sklearn.metrics import mutual_info_score
from sklearn.tree import DecisionTreeClassifier

from hsagent.analysis.analyser import windows_of
from hsagent.analysis.features.dual_pcg import SPECTRUM_NAMES
from hsagent.analysis.inputs import find_input
from hsagent.models.catalogue import load_models
from hsagent.models.runner import Model
from hsagent.screening import screen_file
from hsbridge.simulator import simulate
from hstrainer.architectures.interface import find_design
from tests.support.hstrain import hstrain, paper_preset

ARCHITECTURES = ("dual", "lcacnn", "gadf-vit")
FEATURES = find_input("dual_features").feature_names


def write_cohort(folder, duration_s):
    """Sixteen people with an ECG; every second one has a murmur."""
    rows = [["path", "ecg", "subject", "split", "murmur", "grade"]]
    for n in range(16):
        grade = ("normal", "soft", "normal", "loud")[n % 4]
        murmur = {"normal": 0.0, "soft": 0.4, "loud": 0.9}[grade]
        rate_bpm = 62 + n * 7 % 30
        heart = simulate(duration_s, heart_rate_bpm=rate_bpm, murmur=murmur, noise=0.05, seed=n)
        soundfile.write(folder / f"{n}.wav", heart.samples, heart.rate_hz)
        soundfile.write(folder / f"{n}-ecg.wav", np.int16(heart.ecg_mv * 1000), heart.rate_hz)
        split = ("train", "train", "val", "test")[n // 4]
        rows.append([f"{n}.wav", f"{n}-ecg.wav", f"p{n}", split, int(murmur > 0), grade])
    with (folder / "manifest.csv").open("w", newline="") as file:
        csv.writer(file).writerows(rows)
    return folder / "manifest.csv"


def hsagent(*arguments):
    command = [sys.executable, "-m", "hsagent", *map(str, arguments), "--json"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def build(architecture, preset, **options):
    from hstrainer.training.networks import build_member

    design = find_design(architecture, preset, options)
    shapes = {name: find_input(name).shape for name in design.inputs}
    return build_member(design, shapes, 1)


def layers_of(network, kind):
    return [layer for layer in network.layers if type(layer).__name__ == kind]


@pytest.mark.parametrize(
    ("architecture", "label", "duration_s"),
    [("dual", "murmur", 10), ("lcacnn", "murmur", 8), ("gadf-vit", "grade", 3)],
)
def test_from_a_manifest_to_the_live_agent(architecture, label, duration_s, tmp_path, monkeypatch):
    monkeypatch.setenv("HSTRAIN_CACHE", str(tmp_path / "cache"))
    manifest, out = write_cohort(tmp_path, duration_s), tmp_path / "model"
    hstrain(
        "train",
        manifest,
        "--label",
        label,
        "--arch",
        architecture,
        "--epochs",
        10,
        "--copies",
        0,
        "--out",
        out,
    )
    model = Model(out)
    assert model.card.architecture == architecture
    assert b"Flex" not in (out / "model.tflite").read_bytes()

    def sickness(number):
        files = {"path": tmp_path / f"{number}.wav", "ecg": tmp_path / f"{number}-ecg.wav"}
        finding = screen_file(models=[model], force=True, **files).finish().findings[label]
        return 1 - finding.probabilities["normal"] if model.card.classes else finding.probability

    assert min(sickness(13), sickness(15)) > max(sickness(12), sickness(14))
    result = hsagent(
        "run", "--device", "simulator", "--fast", "--model", out, "--state-dir", tmp_path / "state"
    )
    assert (result["status"], result["findings"][label]["model"]) == ("ok", model.id)


def test_the_bundles_are_chosen_by_name_and_dual_needs_its_ecg(tmp_path):
    heart = simulate(20, murmur=0.5, noise=0.05)
    sound, ecg, flat = (tmp_path / f"{name}.wav" for name in ("sound", "ecg", "flat"))
    soundfile.write(sound, heart.samples, heart.rate_hz)
    soundfile.write(ecg, np.int16(heart.ecg_mv * 1000), heart.rate_hz)
    soundfile.write(flat, np.zeros(len(heart.ecg_mv), np.int16), heart.rate_hz)
    dual, lcacnn = load_models(["dual", "lcacnn"])
    assert (dual.card.architecture, lcacnn.card.architecture) == ("dual", "lcacnn")

    assert screen_file(sound, [dual], ecg=ecg).finish().findings["abnormal"].model == dual.id
    for lead in (None, flat):
        assessment = screen_file(sound, [dual, lcacnn], ecg=lead).finish()
        assert assessment.findings["abnormal"].model == lcacnn.id
        assert "ECG" in assessment.skipped[dual.id]
    assert "ECG" in screen_file(sound, [dual]).finish().skipped["abnormal"]


def test_gain_ratios_agree_with_a_decision_stump():
    from hstrainer.architectures.dual import gain_ratios

    rng = np.random.default_rng(0)
    targets = rng.integers(3, size=200)
    values = (rng.normal(size=(200, 6)) + np.outer(targets, np.arange(6) / 2)).round(1)
    for column, found in zip(values.T, gain_ratios(values, targets), strict=True):
        stump = DecisionTreeClassifier(criterion="entropy", max_depth=1)
        side = stump.fit(column[:, None], targets).apply(column[:, None])
        assert found == pytest.approx(
            mutual_info_score(targets, side) / stats.entropy(np.bincount(side))
        )
    assert gain_ratios(np.ones((200, 1)), targets) == [0]


@pytest.mark.parametrize(
    ("options", "count"),
    [({}, 92), ({"signals": "ecg"}, 81), ({"signals": "pcg"}, 76), ({"selection": "off"}, 235)],
)
def test_selection_keeps_the_telling_features_and_one_spectrum_value_a_state(options, count):
    targets = np.arange(200) % 2
    values = np.random.default_rng(0).normal(size=(200, 235))
    telling = {"ecg_qt_s_max": 9, "pcg_systole_120hz_mean": 4, "pcg_systole_130hz_mean": 2}
    for name, shift in telling.items():
        values[:, FEATURES.index(name)] += shift * targets
    select = find_design("dual", "edge", options).select
    kept = [FEATURES[column] for column in select("dual_features", FEATURES, values, targets)]
    assert len(set(kept)) == count
    if "selection" not in options:
        expected = [name for name in telling if name.startswith(options.get("signals", ""))][:2]
        assert kept[0] == expected[0]
        assert "pcg_systole_130hz_mean" not in kept
        assert all(len(set(state) & set(kept)) <= 1 for state in SPECTRUM_NAMES)


@pytest.mark.parametrize(("signals", "heard"), [("ecg", [0]), ("pcg", [1, 2, 3, 4])])
def test_a_single_signal_network_hears_only_its_channels(signals, heard):
    network = build("dual", "edge", signals=signals, branches="deep")
    batch = np.zeros((5, 1875, 5), np.float32)
    batch[range(5), :, range(5)] = 1
    assert np.flatnonzero(network({"dual_envelopes": batch})).tolist() == heard


def test_mixed_pooling_is_random_in_training_and_half_of_each_after():
    from hstrainer.architectures.lcacnn import MixedPooling

    x = np.random.default_rng(0).normal(size=(8, 2, 2, 16)).astype(np.float32)
    highest, mean = x.max(axis=(1, 2), keepdims=True), x.mean(axis=(1, 2), keepdims=True)
    assert np.allclose(MixedPooling()(x), (highest + mean) / 2, atol=1e-6)
    drawn = MixedPooling()(x, training=True)
    took_highest, took_mean = (np.isclose(drawn, each, atol=1e-6) for each in (highest, mean))
    assert (took_highest | took_mean).all()
    assert 0.2 < took_highest.mean() < 0.8


def test_each_lcacnn_attention_is_a_different_network_that_runs():
    networks = [build("lcacnn", "edge", attention=a) for a in ("none", "se", "cbam", "coordinate")]
    assert len({network.count_params() for network in networks}) == 4
    batch = {"lcacnn_fused": np.ones((2, 32, 48, 1), np.float32)}
    assert all(np.isfinite(network(batch)).all() for network in networks)


def test_simam_follows_its_energy_function():
    from hstrainer.architectures.gadf_vit import simam

    x = np.random.default_rng(0).normal(size=(2, 5, 4, 3)).astype(np.float32)
    variance = x.var(axis=(1, 2), keepdims=True, ddof=1) + 1e-4
    energy = 4 * variance / ((x - x.mean(axis=(1, 2), keepdims=True)) ** 2 + 2 * variance)
    assert np.allclose(simam(x), x * special.expit(1 / energy), atol=1e-5)


def test_the_paper_presets_have_the_published_shapes():
    dual = build("dual", "paper")
    convolutions = layers_of(dual, "Conv1D")
    assert [layer.output.shape[1:] for layer in convolutions[1:3]] == [(15000, 32), (7500, 32)]
    assert [layer.kernel_size[0] for layer in convolutions] == [16, 16, 64] * 10
    assert layers_of(dual, "Bidirectional")[0].output.shape[1:] == (15, 24)

    lcacnn = build("lcacnn", "paper")
    kinds = ("Conv2D", "SeparableConv2D", "MixedPooling")
    assert [len(layers_of(lcacnn, kind)) for kind in kinds] == [2, 2, 4]

    vit = build("gadf-vit", "paper")
    assert [layer.filters for layer in layers_of(vit, "Conv1D")] == [32, 64, 128]
    assert [layer.filters for layer in layers_of(vit, "Conv2D")] == [64, 128, 256]
    assert len(layers_of(vit, "MultiHeadAttention")) == 12


@paper_preset
@pytest.mark.timeout(900)
@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_a_paper_preset_takes_a_step_and_converts(architecture, tmp_path, monkeypatch):
    from hstrainer.manifest.reading import read_manifests
    from hstrainer.training import pipeline as training
    from hstrainer.training.recipe import Recipe

    monkeypatch.setenv("HSTRAIN_CACHE", str(tmp_path / "cache"))
    design = replace(find_design(architecture, "paper", {}), batch_size=2)
    monkeypatch.setattr(training, "find_design", lambda *_: design)
    duration_s = design.window.shortest_s + 1
    recordings = read_manifests([write_cohort(tmp_path, duration_s)], "murmur")
    recipe = Recipe("murmur", architecture, "paper", epochs=1)
    model = training.train(recordings, recipe, tmp_path / "model")

    heart = simulate(20, murmur=0.5)
    window = windows_of(heart.samples, heart.rate_hz, model.window, heart.ecg_mv)[0]
    assert np.isfinite(model.score(window)).all()

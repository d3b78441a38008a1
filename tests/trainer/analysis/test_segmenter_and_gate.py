import json

import numpy as np
import pytest
import soundfile
from sklearn.ensemble import GradientBoostingClassifier
from typer.testing import CliRunner

from hsagent.analysis.quality.gate import Gate, bundled_gate
from hsagent.analysis.records import STATES
from hsagent.analysis.segmenter.network import hidden_units
from hsagent.analysis.segmenter.parameters import SegmenterParameters, bundled_parameters
from hsagent.cli.builder import build_app
from hsagent.screening import screen_file
from hsbridge.simulator import simulate
from hstrainer.analysis.durations import fit_segmenter
from hstrainer.analysis.emissions import logits_of
from hstrainer.analysis.gate import flatten_tree, pass_rates
from hstrainer.analysis.gate_cases import cases
from hstrainer.analysis.gate_windows import hear
from hstrainer.analysis.segment_matching import count_sounds
from hstrainer.analysis.segmenter import examples, score
from hstrainer.augmentation.alterations import respace
from hstrainer.augmentation.backgrounds import read_backgrounds
from hstrainer.augmentation.textbook import textbook_beats
from hstrainer.manifest.reading import read_manifests


@pytest.fixture(scope="module")
def manifest(tmp_path_factory):
    folder = tmp_path_factory.mktemp("labelled")
    lines = ["path,subject,split,segments"]
    for n in range(30):
        heart = simulate(9, heart_rate_bpm=60 + 2 * n, rate_hz=2000, seed=n)
        soundfile.write(folder / f"{n}.wav", heart.samples, 2000)
        rows = [f"{a:.3f}\t{b:.3f}\t{STATES.index(state) + 1}\n" for a, b, state in heart.segments]
        (folder / f"{n}.tsv").write_text("".join(rows))
        lines.append(f"{n}.wav,{n},{'train' if n % 5 else 'val'},{n}.tsv")
    (folder / "manifest.csv").write_text("\n".join(lines))
    return folder / "manifest.csv"


def hstrain(*arguments):
    app = build_app("hstrainer.cli", "")
    ran = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    return {row["group"]: row for row in map(json.loads, ran.stdout.splitlines())}


@pytest.fixture(scope="module")
def noise(tmp_path_factory):
    """A manikin's manifest: its heart is no background."""
    folder, rng = tmp_path_factory.mktemp("noise"), np.random.default_rng(0)
    lines = ["path,subject,source,split,heart"]
    for n in range(13):
        soundfile.write(folder / f"{n}.wav", rng.normal(0, 1e-3, 6000).cumsum(), 2000)
        lines.append(f"{n}.wav,{n},room,{'train' if n else 'test'},{'Normal' * (n == 12)}")
    (folder / "manifest.csv").write_text("\n".join(lines))
    return folder / "manifest.csv"


def test_backgrounds_leave_out_hearts_and_lend_training_rows_to_val(noise):
    backgrounds = read_backgrounds([noise], [])
    splits = [background.split for background in backgrounds]
    assert (len(splits), splits.count("test")) == (12, 1) and 0 < splits.count("val") < 5
    assert len(backgrounds[0].excerpt(50000, 4000, np.random.default_rng(0))) == 50000
    assert not any(background.heartless for background in read_backgrounds([], [noise]))


def test_a_fitted_segmenter_finds_held_out_sounds(manifest, noise, tmp_path):
    options = ("--out", tmp_path / "p.json", "--noise", noise, "--steps", 50)
    assert hstrain("segmenter", manifest, *options)["all"]["f1"] > 0.9
    stored = json.loads((tmp_path / "p.json").read_text())
    assert stored["analysis_version"] == 3 and SegmenterParameters.from_json(stored).layers


def test_the_agent_computes_the_network_that_is_trained():
    fitted, levels = bundled_parameters(), np.random.default_rng(0).normal(size=(120, 7))
    last = np.vstack([fitted.weights, fitted.biases]).astype(np.float32)
    trained = logits_of(levels[None].astype(np.float32), [*fitted.layers, last]).numpy()[0]
    run = hidden_units(levels.astype(np.float32), fitted.layers) @ fitted.weights + fitted.biases
    np.testing.assert_allclose(run, trained, atol=1e-3)


def test_the_first_versions_regression_can_still_be_fitted(manifest):
    rows = read_manifests([manifest])
    fitted = fit_segmenter(examples(rows[:10]))
    assert fitted.to_json()["analysis_version"] == 1
    assert score(rows[10:13], fitted)["all"].figures()["f1"] > 0.95


def test_a_fitted_gate_tells_held_out_hearts_from_noise(manifest, noise, tmp_path):
    rates = hstrain("gate", manifest, "--out", tmp_path / "g.json", "--noise", noise)
    assert [rates[group]["rate"] for group in ("good", "pink noise", "no heart, room")] == [1, 0, 0]
    gate = Gate.from_json(json.loads((tmp_path / "g.json").read_text()))
    assert 0.5 <= gate.threshold < 1 and gate.analysis_version == 3


def test_respaced_cycles_still_mark_the_sounds():
    sound, cycles = textbook_beats(8, 2000, rng := np.random.default_rng(3))
    cycles = cycles[(cycles[:, 0] > 0) & (cycles[:, 4] < 8)]
    sound, moved = respace(sound, 2000, cycles, rng)
    assert np.ptp(moved, axis=1).std() > 3 * np.ptp(cycles, axis=1).std()
    for s1, systole, _, diastole, end in np.round(2000 * moved).astype(int):
        assert sound[s1:systole].std() > 3 * sound[diastole:end].std()


def test_stored_trees_score_as_scikit_learn_does():
    values = np.random.default_rng(0).normal(size=(300, 4))
    trees = GradientBoostingClassifier(
        n_estimators=9, max_depth=5, min_samples_leaf=25, init="zero"
    )
    trees.fit(values, values[:, 0] * values[:, 1] > 0)
    flat = [flatten_tree(tree.tree_, trees.learning_rate) for tree in trees.estimators_[:, 0]]
    gate = Gate(*map(np.array, zip(*flat, strict=True)), 0.0, [], None, None)
    ours = [gate.verdict(row).score for row in values]
    assert ours == pytest.approx(trees.predict_proba(values)[:, 1])


def test_a_sound_counts_within_60_ms_and_only_inside_labelled_stretches():
    labels = np.array([[0, 0.1, 1], [0.1, 0.3, 2], [0.3, 0.4, 3], [0.4, 1, 4], [1, 3, 0]])
    found = np.array([[0.05, 0.15, 1], [0.37, 0.47, 3], [2, 2.1, 1]])
    assert count_sounds(found, labels) == (1, 1, 1)


def held_out(shared_data, name):
    rows = read_manifests([shared_data / name / "manifest.csv"])
    return [r for r in rows if r.split == "test" and r.quality is not False and r.segments]


@pytest.mark.parametrize(("name", "target"), [("physionet2016", 0.951), ("circor", 0.974)])
def test_the_bundled_segmenter_on_real_recordings(shared_data, name, target):
    figures = score(held_out(shared_data, name), bundled_parameters())["all"].figures()
    assert figures["f1"] >= target
    assert figures["passed_gate"] >= 0.9 * figures["recordings"]
    assert figures["rate_within_5_bpm_in_labelled_stretches"] >= 0.95


def test_the_bundled_gate_passes_real_murmurs(shared_data):
    murmurs = [r for r in held_out(shared_data, "circor") if r.columns["murmur"] == "1"]
    real = [case for case in cases(murmurs, np.random.default_rng(0)) if "good" in case.groups]
    rates = {row["group"]: row for row in pass_rates(bundled_gate(), [hear(c) for c in real])}
    assert rates["good, murmur=1"]["rate"] >= 0.9


def test_the_beat_above_a_real_stethoscopes_rumble_is_followed(shared_data):
    found = screen_file(shared_data / "manikin" / "audio" / "F_N_RC.flac", []).finish()
    assert (found.status, found.heart_rate_bpm) == ("ok", pytest.approx(72, abs=3))

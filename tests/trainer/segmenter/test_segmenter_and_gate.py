import json

import numpy as np
import pytest
import soundfile
from sklearn.ensemble import GradientBoostingClassifier
from typer.testing import CliRunner

from hsagent.analysis.quality.gate import Gate, bundled_gate
from hsagent.analysis.records import STATES
from hsagent.analysis.segmenter.parameters import bundled_parameters
from hsagent.commandline import build_app
from hsbridge.simulator import simulate
from hstrainer.data.manifest import read_manifests
from hstrainer.gate.cases import cases
from hstrainer.gate.fitting import flatten_tree, pass_rates
from hstrainer.gate.hearing import hear
from hstrainer.segmenter.scoring import count_sounds
from hstrainer.segmenter.study import score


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


def test_a_fitted_segmenter_finds_held_out_sounds(manifest, tmp_path):
    assert hstrain("segmenter", manifest, "--out", tmp_path / "p.json")["all"]["f1"] > 0.95
    assert json.loads((tmp_path / "p.json").read_text())["analysis_version"] == 1


def test_a_fitted_gate_tells_held_out_hearts_from_noise(manifest, tmp_path):
    rates = hstrain("gate", manifest, "--out", tmp_path / "g.json")
    assert (rates["good"]["rate"], rates["pink noise"]["rate"]) == (1, 0)
    assert 0.5 <= Gate.from_json(json.loads((tmp_path / "g.json").read_text())).threshold < 1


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


@pytest.mark.parametrize(("name", "target"), [("physionet2016", 0.95), ("circor", 0.9)])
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

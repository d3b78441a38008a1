"""`hstrain evaluate` on audio files, with real bundles."""

import json
import subprocess
import sys

import numpy as np
import pytest
import soundfile
from scipy.signal import welch

from hsagent.errors import UserError
from hsagent.models.runner import Model
from hsagent.screening import screen_file
from hstrainer.augmentation.littmann_channel import through_littmann
from hstrainer.manifest.reading import read_manifests
from tests.support.bundles import copy_bundle
from tests.support.cohort import write_cohort
from tests.support.hstrain import hstrain


@pytest.fixture
def manifest(tmp_path, monkeypatch):
    monkeypatch.setenv("HSTRAIN_CACHE", str(tmp_path / "cache"))
    monkeypatch.chdir(tmp_path)
    return write_cohort(tmp_path / "data")


def evaluate(*arguments):
    return json.loads(hstrain("evaluate", *arguments, "--json").stdout)


def test_the_figures_come_from_what_the_agent_says(manifest, tmp_path):
    model = Model(copy_bundle(tmp_path / "m", name="trial", label="murmur"))
    soundfile.write(manifest.parent / "16.wav", np.zeros(16000), 2000)
    (manifest.parent / "17.wav").write_text("not audio")
    result = hstrain("evaluate", model.folder, manifest, "--littmann")
    assert result.exit_code == 1
    assert "row 19" in result.stderr
    summary = json.loads((tmp_path / "evaluation-trial" / "evaluation.json").read_text())
    assert [row["refusal"] for row in summary["recordings"]] == [
        "silence",
        "unreadable",
        None,
        None,
    ]
    for row in summary["recordings"][2:]:
        expected = screen_file(manifest.parent / row["file"], [model]).finish().findings["murmur"]
        assert row["finding"]["probability"] == expected.probability
    assert (summary["littmann"]["paired"], summary["littmann"]["refused"]["refused"]) == (2, 2)


def test_subjects_that_the_model_met_are_warned_of_or_left_out(manifest, tmp_path):
    lines = manifest.read_text().splitlines()[:7]
    manifest.write_text("\n".join(lines).replace("split", "ward").replace(",p1,", ",p0,"))
    met = read_manifests([manifest])[0]
    bundle = copy_bundle(tmp_path / "m", label="murmur", trained_on=[met.key])
    everything = evaluate(bundle, manifest, "--split", "all")
    assert "subjects of 2 of these 6 recordings" in everything["warnings"][0]
    unseen = evaluate(bundle, manifest)
    assert [row["file"] for row in unseen["recordings"]] == ["2.wav", "3.wav", "4.wav", "5.wav"]
    assert unseen["seen_in_training"] == 0


def test_a_model_trained_on_an_unsplit_manifest_is_measured_on_its_test_rows(manifest, tmp_path):
    manifest.write_text(manifest.read_text().replace("split", "ward"))
    rows = read_manifests([manifest], "murmur")
    keys = [r.key for r in rows if r.split != "test"]
    summary = evaluate(copy_bundle(tmp_path / "m", label="murmur", trained_on=keys), manifest)
    assert summary["rows"].startswith("the test split")
    assert [row["row"] for row in summary["recordings"]] == [
        r.row for r in rows if r.split == "test"
    ]


def test_the_report_warns_of_a_missing_subject_column(manifest, tmp_path):
    manifest.write_text("path,murmur\n0.wav,no\n1.wav,yes\n")
    evaluate(copy_bundle(tmp_path / "m", label="murmur"), manifest, "--out", "e")
    assert "With no subject column" in (tmp_path / "e/evaluation.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--source", "mars"], "no labelled row is from mars"),
        (["--label", "grade"], "row .*: grade is .* neither yes nor no"),
        (["--folds", 1], "can't make 1 folds"),
        (["--folds", 3, "--split", "val"], "drop --split"),
        (["--leave-source-out"], "at least two sources"),
        (["--prevalence", 5], "write 5% as 0.05"),
        (["--average-with", "cad"], "one label at a time"),
        (["--by", "valve"], "no 'valve' column; use path"),
    ],
)
def test_impossible_requests(manifest, tmp_path, options, message):
    with pytest.raises(UserError, match=message):
        evaluate(copy_bundle(tmp_path / "m", label="murmur"), manifest, *options)


def test_a_comparison_leaves_out_whom_either_model_met_and_judges_each_age(manifest, tmp_path):
    lines = [f"{n}.wav,p{n},{n % 2},{age},Yes" for n, age in enumerate(["7", "7", "40", ""])]
    manifest.write_text("\n".join(["path,subject,Abnormal,age_years,referred", *lines]))
    ages = {g: {"use": "referral", "threshold": at} for g, at in (("child", 0), ("adult", 1))}
    new = copy_bundle(tmp_path / "new", label="murmur", ages=ages)
    old = copy_bundle(tmp_path / "old", threshold=0, trained_on=[read_manifests([manifest])[0].key])
    options = ["--label", "abnormal", "--age-group", "child", "--by", "Abnormal"]
    summary = evaluate(new, manifest, "--compare-with", old, *options)
    assert [(row["rows"], row["outcome"]) for row in summary["exams"]["each"]] == [
        ([3], "refer"),
        ([4], "nothing_found"),
        ([5], "refer"),
    ]
    assert summary["comparison"]["rows"]["well_referred"]["difference"]["value"] == -1
    assert summary["warnings"][0].startswith("Only referred people were diagnosed")


def test_scoring_and_refusals_need_no_tensorflow(manifest, tmp_path):
    bundle = str(copy_bundle(tmp_path / "m", label="murmur"))
    script = f"""
import sys
sys.modules["tensorflow"] = sys.modules["keras"] = None
from hstrainer.cli import main
for sys.argv[1:] in (
    ["evaluate", {bundle!r}, {str(manifest)!r}],
    ["ablate", {str(manifest)!r}, "--label", "grade", "--out", "a"],
    ["explain", {bundle!r}, "gone.wav"],
):
    try:
        main()
    except SystemExit as exit:
        print("exit:", exit.code)
"""
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    scored, ablated, explained = printed.stdout.split("exit: ")[1:]
    assert (scored.strip(), "3 classes" in ablated, "gone.wav" in explained) == ("0", True, True)


def test_each_left_out_source_is_scored_by_a_model_that_never_met_it(manifest, tmp_path):
    header, *lines = write_cohort(manifest.parent, subjects=24).read_text().splitlines()
    sources = [f"{line},{['../north', 'south'][n // 12]}" for n, line in enumerate(lines)]
    manifest.write_text("\n".join([f"{header},source", *sources]))
    options = {"features": "mmdf", "eca": "off", "inverted_residual": "off"}
    classes = ["loud", "normal", "soft"]
    recipe = {"options": options, "copies": 0}
    # Only the recipe is used, so any weights will do.
    bundle = copy_bundle(
        tmp_path / "m",
        label="grade",
        architecture="mdf",
        classes=classes,
        self_test=[0] * 3,
        recipe=recipe,
    )
    summary = evaluate(
        bundle, manifest, "--leave-source-out", "--epochs", 2, "--force", "--out", "e"
    )

    assert [row["round"] for row in summary["recordings"]] == ["../north"] * 12 + ["south"] * 12
    keys = [r.key for r in read_manifests([manifest])]
    trained_on = [set(Model(f).card.trained_on) for f in sorted((tmp_path / "e/sources").iterdir())]
    assert trained_on == [set(keys[12:]), set(keys[:12])]
    pooled = summary["levels"]["recording"]["pooled"]
    assert [sum(row) for row in pooled["confusion"]] == [6, 12, 6]
    right = [row["finding"]["class"] == row["label"] for row in summary["recordings"]]
    assert pooled["figures"]["accuracy"]["value"] == pytest.approx(np.mean(right), abs=1e-4)
    assert "By held-out part" in (tmp_path / "e/evaluation.html").read_text("utf-8")


def test_a_fold_that_cannot_train_is_refused_before_any_training(manifest, tmp_path):
    manifest.write_text("\n".join(manifest.read_text().splitlines()[:5]))
    with pytest.raises(UserError, match=r"with fold-1 held out, .*val split"):
        evaluate(copy_bundle(tmp_path / "m", label="murmur"), manifest, "--folds", 2)


def test_the_littmann_channel_keeps_the_low_band_and_cuts_the_high():
    time_s = np.arange(8000) / 2000
    samples, rate_hz = through_littmann(
        np.sin(200 * np.pi * time_s) + np.sin(1600 * np.pi * time_s), 2000
    )
    power = welch(samples, rate_hz, nperseg=rate_hz)[1]
    assert (len(samples), rate_hz) == (16000, 4000)
    assert power[100] > 1e4 * power[800]
    assert np.array_equal(samples * 32768, np.rint(samples * 32768))

"""The `beat` network, from a manifest to a bundle that has earned its use."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

from hsagent.analysis.analyser import windows_of
from hsagent.cli.builder import build_app
from hsagent.models.runner import Model
from hsbridge.simulator import simulate
from hstrainer.augmentation.synthetic_murmurs import add_murmurs
from hstrainer.manifest.reading import read_manifests
from hstrainer.training.pipeline import train
from hstrainer.training.recipe import Recipe
from tests.support.cohort import write_cohort


@pytest.fixture(scope="module")
def manifest(tmp_path_factory):
    """Twenty people to learn from, of both ages, and then forty adults to be judged on."""
    folder = tmp_path_factory.mktemp("cohort")
    file = write_cohort(folder, subjects=60)
    rows = list(csv.DictReader(file.read_text().splitlines()))
    for number, row in enumerate(rows):
        row["split"] = "test" if number >= 20 else row["split"].replace("test", "val")
        row["age_group"] = "child" if number < 8 else "adult"
        row["timing"] = "systolic" * int(row["murmur"])
        # The wrong way round, so that no network can be right about the test rows' loudness.
        row["grade"] = {"soft": "loud", "loud": "soft"}.get(row["grade"], "") * (number >= 20)
    with file.open("w", newline="") as out:
        writer = csv.DictWriter(out, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HSTRAIN_CACHE", str(folder / "cache"))
        yield file


def hstrain(folder, *arguments):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        command = ["train", *map(str, arguments)]
        return CliRunner().invoke(build_app("hstrainer.cli", ""), command, catch_exceptions=False)


@pytest.fixture(scope="module")
def trained(manifest):
    printed = hstrain(manifest.parent, manifest, "--label", "murmur", "--out", "lcacnn").stdout
    return Model(manifest.parent / "lcacnn"), printed


def test_only_the_age_group_that_was_judged_is_referred(trained):
    model, printed = trained
    adult, child = model.card.ages["adult"], model.card.ages["child"]
    assert (model.card.architecture, model.card.precision) == ("beat", "int8")
    assert (adult.use, adult.people, child.use, child.people) == ("referral", 40, "research", 0)
    assert min(adult.sensitivity, adult.specificity) >= 0.9
    # Every murmur here is systolic, so being right about that shows nothing.
    assert model.card.figures["traits"]["all"]["timing"]["share"]["value"] >= 0.9
    assert not model.card.traits and not model.card.partial_traits
    assert not model.card.names_loudest_site
    assert "hstrain evaluate ./lcacnn " in printed


def test_it_hears_diastolic_murmurs_though_no_recording_had_one(trained):
    model, _ = trained
    heart = simulate(6, heart_rate_bpm=75, noise=0.05, rate_hz=2000, seed=99)
    healthy = model.tensors(windows_of(heart.samples, heart.rate_hz)[0])["beat_profile"]
    added = add_murmurs(np.repeat(healthy[None], 100, axis=0), np.random.default_rng(5))
    plain = added.profiles[added.diastolic & (added.level_db > 12)]
    score, diastolic, _ = np.array([model.run({"beat_profile": one}) for one in plain]).T
    assert np.mean(score > model.run({"beat_profile": healthy})[0] + 2) > 0.9
    assert np.mean(diastolic > 0) > 0.9


def test_other_test_rows_change_the_use_and_neither_weights_nor_thresholds(trained, manifest):
    model, _ = trained
    rows = read_manifests([manifest], "murmur")
    contrary = [replace(r, label=1 - r.label) if r.split == "test" else r for r in rows]
    recipe = Recipe("murmur", "beat")
    again = train(contrary, recipe, model.folder).card
    assert (again.use, again.ages["adult"].use) == ("research", "research")
    assert (again.sha256, again.recording) == (model.card.sha256, model.card.recording)
    assert train(rows, recipe, model.folder).card == model.card


def test_a_frozen_trunk_is_fused_with_features_and_is_for_the_rows_ages(trained, manifest):
    parent, _ = trained
    options = ["--option", "features=mdf", "--option", "trunk=frozen", "--epochs", 1]
    adults = manifest.with_name("adults.csv")
    lines = manifest.read_text().replace("murmur", "cad").replace("child", "adult").splitlines()
    adults.write_text("\n".join(lines[:21]))
    command = [adults, "--label", "cad", "--pretrained", parent.folder, "--out", "cad", *options]
    hstrain(manifest.parent, *command)
    fused = Model(manifest.parent / "cad")
    assert list(fused.feeds) == ["beat_profile", "fusion_mdf"]
    assert list(fused.card.ages) == ["adult"]
    before, after = (np.load(model.folder / "float.npz")["flat"] for model in (parent, fused))
    trunk = len(before) - (32 + 1) * 3
    assert np.array_equal(before[:trunk], after[:trunk])
    assert np.abs(after[trunk + 32 : -1]).min() > 0

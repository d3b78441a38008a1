"""The headings and ages that people type, and whom a model trained on them is for."""

import csv

import pytest

from hsagent.errors import UserError
from hsagent.models.catalogue import load_models
from hstrainer.manifest.headings import column_notes
from hstrainer.manifest.reading import read_manifests
from hstrainer.scoring.recordings import score_recordings
from hstrainer.training.ages import ages_for
from hstrainer.training.recipe import Recipe
from tests.support.hstrain import hstrain


@pytest.fixture
def listed(tmp_path):
    def write(*rows):
        for name in "ab":
            (tmp_path / f"{name}.wav").touch()
        with (tmp_path / "list.csv").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(rows)
        return tmp_path / "list.csv"

    return write


def aged(listed, heading, cell):
    manifest = listed(["path", "subject", "murmur", heading], ["a.wav", "p", 1, cell])
    return read_manifests([manifest], "murmur")


@pytest.mark.parametrize(
    ("heading", "cell", "years", "group"),
    [
        ("Age", "7", 7, "child"),
        ("Age (years)", "7,5", 7.5, "child"),
        ("AGE [yrs]", "40", 40, "adult"),
        ("AgeYears", "40", 40, "adult"),
        ("PatientAge", "40", 40, "adult"),
        ("Patient's age at visit, in years", "40", 40, "adult"),
        ("Âge (ans)", "9", 9, "child"),
        ("Age (months)", "30", 2.5, "child"),
        ("age_in_months", "240", 20, "adult"),
        ("Age (days)", "36.525", 0.1, "child"),
        ("Age", "18 months", 1.5, "child"),
        ("Age", "2y 6m", 2.5, "child"),
        ("Age", "Adolescent", None, "child"),
        ("Age", "30-39", None, "adult"),
        ("Age", ">89", None, "adult"),
        ("Age band (years)", "5-9", None, "child"),
        ("Gestational age (weeks)", "38", None, None),
        ("Age at onset", "12", None, None),
        ("Agent", "3", None, None),
    ],
)
def test_ages_under_their_usual_headings(listed, heading, cell, years, group):
    (row,) = aged(listed, heading, cell)
    assert (row.age_years, row.age_group) == (pytest.approx(years), group)


@pytest.mark.parametrize("cell", ["1961", "-1", "2 6", "2y 6", "3/4", "old", "1.2.3", "9" * 5000])
def test_an_age_that_is_not_plain_is_refused(listed, cell):
    with pytest.raises(UserError, match="row 2: age is"):
        aged(listed, "Age", cell)


def test_other_usual_headings_are_read_and_the_rest_are_named(listed):
    header = ["Audio file", "Participant No.", "Clinic", "Chest site", "VisitID", "Murmur", "Sex"]
    manifest = listed([*header, "Hospital"], ["a.wav", "07", "north", "AV", "2", "yes", "f", "h"])
    (row,) = read_manifests([manifest], "murmur")
    assert (row.path.name, row.subject, row.source) == ("a.wav", "7", "north")
    assert (row.columns["site"], row.columns["visit"], row.columns["clinic"]) == (
        "AV",
        "2",
        "north",
    )
    read, ignored = column_notes(manifest, "Murmur")
    assert "'clinic' as source" in read
    assert ignored.endswith("ignores the columns 'sex', 'hospital'.")


def test_a_model_of_children_is_not_written_for_adults_unasked(listed):
    children, recipe = aged(listed, "Age (years)", "7"), Recipe("murmur", "beat")
    (of_all_ages,) = load_models(["murmur"])
    assert ages_for(recipe, children, None) == ages_for(recipe, children, of_all_ages) == ("child",)
    both = Recipe("murmur", "beat", ages=("child", "adult"))
    assert ages_for(both, children, None) == ("child", "adult")
    with pytest.raises(UserError, match="no age can be read from 'date_of_birth'"):
        ages_for(recipe, aged(listed, "Date of birth", "2019-03-04"), None)


def test_a_row_may_have_an_ecg_alone_until_sound_is_needed(listed, tmp_path):
    mixed = listed(["path", "ecg", "cad"], ["", "a.wav", 1], ["b.wav", "b.wav", 0])
    assert [row.is_ecg_only for row in read_manifests([mixed])] == [True, False]
    manifest = listed(["ecg", "subject", "cad"], ["a.wav", "p", 1])
    (row,) = read_manifests([manifest], "cad")
    assert (row.is_ecg_only, row.path, row.ecg) == (True, tmp_path / "a.wav", tmp_path / "a.wav")
    with pytest.raises(UserError, match="row 2 has an ECG and no path, but the model cad needs"):
        score_recordings(load_models(["cad"]), [row])
    with pytest.raises(UserError, match="--arch mdf needs heart sound"):
        hstrain("train", manifest, "--label", "cad", "--out", tmp_path / "out")


def test_the_numbers_screened_come_as_a_pair(listed):
    header = ["path", "screened_referred", "screened_not_referred"]
    (row,) = read_manifests([listed(header, ["a.wav", "40", "1,200"])])
    assert row.screened == (40, 1200)
    with pytest.raises(UserError, match="row 2: screened_referred and"):
        read_manifests([listed(header, ["a.wav", "40", ""])])

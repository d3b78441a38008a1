import csv

import pytest

from hsagent.errors import UserError
from hsdashboard.store.clinical_tables import access_log
from hstrainer.manifest.reading import read_manifests
from tests.dashboard.pages import exam_with_sound, recording, review
from tests.dashboard.support import deliver, exam, hsdashboard, only, rows, submit

SOUND = recording(1)
BOTH = {"aortic": recording(1, seed=1), "mitral": SOUND}


@pytest.fixture
def case(engine, admin):
    def add(name, kiosk="k1", heard=None, told=None, **more):
        exam_with_sound(engine, name, heard or {"mitral": SOUND}, kiosk, **more)
        review(admin, f"{kiosk}/{name}", **{"diagnosis": "none", "basis": "echo"} | (told or {}))

    return add


@pytest.fixture
def export(database, tmp_path):
    def run(name, *options):
        said = hsdashboard("dataset", "--out", tmp_path / name, "--database", database, *options)
        with (tmp_path / name / "manifest.csv").open(newline="") as file:
            return said, list(csv.DictReader(file))

    return run


def test_consenting_diagnosed_cases_become_a_manifest(engine, admin, case, export, tmp_path):
    person = {"age_years": 54, "age_group": "adult", "reference": "NAME-17", "code": "ACD4-7HJK"}
    case("exam-a", heard=BOTH, told={"diagnosis": ["mitral_stenosis", "cad"]}, **person)
    case("exam-b", "k2", outcome="nothing_found", told={"heard": "systolic_murmur"})
    case("refused", consent=False)
    case("made-up", simulated=True)
    case("repeat", told={"state": "repeat"})
    case("undiagnosed", told={"diagnosis": [], "basis": ""})
    case("erased")
    submit(admin, "/records/k1/erased/erase", sure="true")
    deliver(engine, exam(id="silent", consent=True))
    review(admin, "k1/silent", diagnosis="none", basis="echo")

    said, found = export("cases")
    assert "3 recording(s) from 2 exam(s)" in said
    assert "1 diagnosed exam(s) without consent, and 1 without sound" in said
    by_place = {(row["source"], row["site"]): row for row in found}
    ill, well = by_place["k1", "aortic"], by_place["k2", "mitral"]
    assert (tmp_path / "cases" / ill["path"]).read_bytes() == BOTH["aortic"][0]
    assert ill["visit"] == by_place["k1", "mitral"]["visit"] != well["visit"]
    assert (ill["age_group"], ill["age_years"], ill["basis"]) == ("adult", "54", "echo")
    yes = {
        "referred",
        "screened_referred",
        "murmur",
        "abnormal",
        "structural",
        "valve_disease",
        "cad",
        "mitral_stenosis",
    }
    assert {name for name, cell in ill.items() if cell == "1"} == yes
    assert {name for name, cell in well.items() if cell == "1"} == {
        "murmur",
        "screened_not_referred",
    }
    assert (ill["screened_not_referred"], well["screened_referred"]) == ("0", "3")

    written = repr(found) + repr([path.name for path in (tmp_path / "cases").rglob("*")])
    assert [word for word in ("name-17", "acd4-", "exam-a") if word in written.lower()] == []
    read = read_manifests([tmp_path / "cases" / "manifest.csv"], "mitral_stenosis")
    assert sorted((r.source, r.label) for r in read) == [("k1", 1), ("k1", 1), ("k2", 0)]
    assert rows(engine, access_log)[-1].detail == "data set of 2 exams, with sound"
    assert len(export("simulated", "--simulated")[1]) == 1


@only("sqlite")
def test_a_person_has_one_pseudonym_across_visits_and_exports(case, export):
    case("a", reference="P-1", age_years=1)
    case("b", reference="p-1", age_years=2)
    case("c", reference="P-7", age_years=3, told={"reference": "P-1", "basis": "angiography"})
    case("d", "k2", reference="P-1", age_years=4)
    case("e", age_years=5), case("f", age_years=6)
    subjects = {int(row["age_years"]): row["subject"] for row in export("first")[1]}
    assert subjects[1] == subjects[2] == subjects[3]
    assert len(set(subjects.values())) == 4
    (row,) = export("second", "--basis", "angiography")[1]
    assert row["subject"] == subjects[1]


@only("sqlite")
def test_nothing_is_written_over_and_no_empty_set_is_left(case, export, tmp_path):
    case("refused", consent=False)
    with pytest.raises(UserError, match="1 lack consent"):
        export("cases")
    assert list((tmp_path / "cases").iterdir()) == []
    case("a")
    export("cases")
    with pytest.raises(UserError, match="not an empty folder"):
        export("cases")

import csv

import numpy as np
import pytest
import soundfile
from scipy.io import savemat

from hsagent.errors import UserError
from hsbridge.files import read_recording
from hstrainer.manifest.importers.published import IMPORTERS
from hstrainer.manifest.reading import read_manifests
from hstrainer.manifest.segment_labels import read_segments
from tests.support.hstrain import hstrain


def put(path, content=None):
    path.parent.mkdir(parents=True, exist_ok=True)
    if content is None:
        soundfile.write(path, np.zeros(4000), 2000, format="WAV")
    else:
        path.write_bytes(content.encode("latin-1"))


def imported(layout, folder, out, *options):
    notes = hstrain("import", layout, folder, "--out", out, *options).stderr
    return {r.path.stem: r for r in read_manifests([out])}, notes


@pytest.fixture
def challenge(tmp_path):
    folder = tmp_path / "download"
    for record in ["a0001", "a0002", "c0001", "e00001", "e00002", "e00003", "f0001"]:
        put(folder / f"training-{record[0]}" / f"{record}.wav")
    put(folder / "validation/a0001.wav")
    put(folder / "validation/REFERENCE.csv", "a0001,-1\n")
    put(folder / "training-a/REFERENCE.csv", "a0001,1\r\na0002,-1\r\na0003,1\r\n")
    put(folder / "training-a/a0001.hea", "")
    put(folder / "training-a/a0001.dat", "")
    put(folder / "training-c/REFERENCE.csv", "c0001,1\n")
    put(folder / "training-e/REFERENCE.csv", "e00001,-1\ne00002,1\ne00003,-1\n")
    put(folder / "training-f/REFERENCE.csv", "f0001,-1\n")
    put(folder / "annotations/updated/training-a/REFERENCE_withSQI.csv", "a0001,1,0\na0002,-1,1\n")
    put(
        folder / "annotations/Online Appendix_training set.csv",
        "Challenge record name,Original record name,Diagnosis,Subject ID,# Raw record\r\n"
        "a0001,C7S1,MVP ,,\r\na0002,C7S12,Normal ,,\r\nc0001,x,Sténose,,\r\n"
        "e00001,x,Normal,,5\r\ne00002,x,CAD,,5\r\nf0001,a86,Normal,,\r\n",
    )
    marks = [(1, "S1"), (201, "systole"), (1001, "(N"), (2001, "N)"), (2201, "S2")]
    states = np.empty((len(marks), 2), object)
    for row, (sample, name) in enumerate(marks):
        states[row, 0], states[row, 1] = sample, np.array([[name]], object)
    put(path := folder / "annotations/hand_corrected/training-a_StateAns/a0001_StateAns.mat", "")
    savemat(path, {"state_ans": states})
    return folder


def test_physionet_2016_and_its_quirks(challenge, tmp_path):
    found, notes = imported("physionet2016", challenge, tmp_path / "lists" / "2016.csv")
    columns = ("subject", "abnormal", "cad", "diagnosis", "quality")
    assert {name: [r.columns[c] for c in columns] for name, r in found.items()} == {
        "a0001": ["a-C7", "1", "", "MVP", "0"],
        "a0002": ["a-C7", "0", "", "Normal", "1"],
        "c0001": ["c-c0001", "1", "", "Sténose", ""],
        "e00001": ["e-0-5", "0", "0", "Normal", ""],
        "e00002": ["e-1-5", "1", "1", "CAD", ""],
        "e00003": ["e-e00003", "0", "0", "", ""],
        "f0001": ["f-a86", "0", "", "Normal", ""],
    }
    assert read_segments(found["a0001"].segments) == [
        (0, 0.1, 1), (0.1, 0.5, 2), (0.5, 1, 0), (1, 1.1, 0), (1.1, 2, 3)
    ]  # fmt: skip
    assert (found["a0001"].ecg.name, found["a0002"].ecg) == ("a0001.hea", None)
    assert "sound file missing, left out: 1 (a0003)" in notes
    assert "no ECG: 1 (a0002)" in notes


@pytest.mark.parametrize("content", ["", "MATLAB 5.0 MAT-file, cut off", "x" * 300])
def test_a_damaged_annotation_is_named_and_nothing_is_written(challenge, tmp_path, content):
    put(next(challenge.rglob("*.mat")), content)
    with pytest.raises(UserError, match=r"a0001_StateAns\.mat is not a readable"):
        imported("physionet2016", challenge, tmp_path / "2016.csv")
    assert not (tmp_path / "2016.csv").exists()


def test_circor_and_its_quirks(tmp_path):
    data = tmp_path / "training_data"
    visits = {
        90: (
            ["AV_1", "AV_2", "MV"],
            "#Murmur: Present\n#Murmur locations: PV+AV\n#Additional ID: 8\n"
            "#Most audible location: PV\n#Systolic murmur timing: Holosystolic\n"
            "#Diastolic murmur timing: nan",
        ),
        8: (["TV"], "#Murmur: Absent\n#Outcome: Normal\n#Age: nan\n#Additional ID: nan"),
        55: (["Phc"], "#Murmur: Unknown"),
    }
    for number, (sites, facts) in visits.items():
        lines = [
            f"{site.split('_')[0]} {number}_{site}.hea {number}_{site}.wav\n" for site in sites
        ]
        put(data / f"{number}.txt", f"{number} {len(sites)} 4000\n{''.join(lines)}{facts}")
        for site in sites:
            put(data / f"{number}_{site}.wav")
    put(data / "8_TV.tsv", "0\t1\t1\n")
    put(tmp_path / "LICENSE.txt", "terms")
    put(tmp_path / "training_data.csv", "Patient ID,Outcome\n90,Abnormal\n")

    found, notes = imported("circor", tmp_path, tmp_path / "circor.csv")
    columns = ("subject", "site", "murmur", "visit_murmur", "outcome")
    assert {name: [r.columns[c] for c in columns] for name, r in found.items()} == {
        "8_TV": ["circor-8", "TV", "0", "absent", "0"],
        "55_Phc": ["circor-55", "Phc", "", "unknown", ""],
        "90_AV_1": ["circor-8", "AV", "1", "present", "1"],
        "90_AV_2": ["circor-8", "AV", "1", "present", "1"],
        "90_MV": ["circor-8", "MV", "", "present", "1"],
    }
    assert [name for name, r in found.items() if r.segments] == ["8_TV"]
    heard = [[found[n].columns[c] for c in ("timing", "loudest_site")] for n in ("90_MV", "8_TV")]
    assert heard == [["systolic", "PV"], ["", ""]]
    assert "no outcome, as in older releases: 1 (55)" in notes
    assert imported("circor", data, tmp_path / "circor.csv")[0] == found


def test_class_folders(tmp_path):
    for name in [
        "AS/a.WAV",
        "AS/._a.WAV",
        "N/deep/b, é.wav",
        "=MR/c.wav",
        "N/memo",
        "loose.wav",
    ]:
        put(tmp_path / name)
    put(tmp_path / "N/notes.doc", "not audio")
    found, notes = imported("folders", tmp_path, tmp_path / "m.csv", "--label", "valve")
    assert {name: r.columns["valve"] for name, r in found.items()} == {
        "a": "AS",
        "b, é": "N",
        "c": "'=MR",
        "memo": "N",
    }
    assert "\n./=MR/c.wav," in (tmp_path / "m.csv").read_text("utf-8-sig")
    assert "(loose.wav)" in notes


def test_an_edited_manifest_is_not_overwritten(challenge, tmp_path):
    put(out := tmp_path / "2016.csv", "my edits")
    with pytest.raises(UserError, match="may hold your edits"):
        imported("physionet2016", challenge, out)
    assert out.read_text() == "my edits"


@pytest.mark.parametrize("layout", [*IMPORTERS, "folders"])
def test_the_wrong_folder_is_explained(tmp_path, layout):
    with pytest.raises(UserError, match=r"holds no|has none"):
        imported(layout, tmp_path, tmp_path / "m.csv")


@pytest.mark.parametrize(
    ("layout", "name", "count"),
    [("physionet2016", "physionet2016", 7), ("circor", "circor", 12), ("folders", "yaseen", 5)],
)
def test_the_publishers_files_give_the_reference_manifest(
    shared_data, tmp_path, layout, name, count
):
    original = shared_data / "originals" / name
    found, _ = imported(layout, original, tmp_path / "m.csv", "--label", "valve")
    reference = {r.path.stem: r for r in read_manifests([shared_data / name / "manifest.csv"])}
    with (tmp_path / "m.csv").open() as file:
        described = ("timing", "loudest_site", "heard")
        ours = [name for name in next(csv.reader(file)) if name not in described]
    assert ours == list(next(iter(reference.values())).columns)
    assert len(found) == count
    for record, ours in found.items():
        theirs = reference[record]
        # The sample is from a release that has no outcome.
        for column in theirs.columns.keys() - {"path", "segments", "ecg", "split", "outcome"}:
            assert ours.columns[column] == theirs.columns[column]
        if theirs.segments:
            np.testing.assert_allclose(
                read_segments(ours.segments), read_segments(theirs.segments), atol=1e-3
            )
        if theirs.ecg:
            ecgs = [read_recording(r.path, r.ecg).ecg_mv for r in (ours, theirs)]
            np.testing.assert_allclose(*ecgs, atol=1e-4)

"""The other importers and the listed subsets, on files made here in the publishers' layouts."""

import csv
import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import soundfile
import wfdb

from hsagent.errors import UserError
from hsagent.models.catalogue import load_models
from hsagent.rules.evidence import training_key
from hstrainer.manifest.importers import afdb
from hstrainer.manifest.importers.published import IMPORTERS
from hstrainer.manifest.public import manifest_of, write_public_manifests
from hstrainer.manifest.reading import read_manifests
from hstrainer.manifest.subsets import read_subset
from tests.support.hstrain import hstrain


def put(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def rows_of(manifest):
    with manifest.open() as file:
        return list(csv.DictReader(file))


def imported(layout, folder, *columns):
    notes = hstrain("import", layout, folder, "--out", folder / "out/m.csv").stderr
    return [[row[c] for c in columns] for row in rows_of(folder / "out/m.csv")], notes


def test_buet_and_its_quirks(tmp_path):
    put(
        tmp_path,
        {f"train/{n}.wav": "" for n in ("MD_061_sup_Mit", "N_089_sit_Aor", "MD_022_sup_Mit")},
    )
    tables = {
        "train.csv": "patient_id,AS,AR,MR,MS,N,recording_1,recording_2\n"
        "patient_061,0,1,1,0,0,MD_061_sup_Mit,MD_061_sit_Tri\n"
        "patient_022,N/A,N/A,N/A,N/A,N/A,MD_022_sup_Mit,MD_022_sup_Tri\n"
        "patient_089,0,0,0,0,1,N_089_sit_Aor,N_089_sit_Pul\n",
        "additional_metadata.csv": "patient_id,Age,Gender\npatient_061,13,F\npatient_089,20-29,M\n",
    }
    put(tmp_path, tables)
    rows, notes = imported("bmd", tmp_path, "visit", "site", "age_group", "abnormal", "AR", "split")
    assert rows == [
        ["bmd-061-sup", "MV", "child", "1", "1", "test"],
        ["bmd-089-sit", "AV", "adult", "0", "0", "test"],
    ]
    assert "no label, left out: 1 (patient_022)" in notes
    assert "sound file missing, left out: 2" in notes


def test_ptb_xl_keeps_two_leads_of_the_normal_and_the_ischaemic(tmp_path):
    codes = ["'NORM': 100.0, 'SR': 0.0", "'IMI': 35.0, 'LVH': 50.0", "'LVH': 100.0", "'NDT': 100.0"]
    lines = [f'{n},7{n}.0,"{{{c}}}",records100/0000{n}_lr\n' for n, c in enumerate(codes, 1)]
    tables = {
        "ptbxl_database.csv": "ecg_id,patient_id,scp_codes,filename_lr\n" + "".join(lines),
        "scp_statements.csv": ",description,diagnostic_class\n"
        "NORM,a,NORM\nIMI,b,MI\nLVH,c,HYP\nNDT,d,STTC\nSR,e,\n",
        "records100/index.html": "",
    }
    put(tmp_path, tables)
    counts = np.random.default_rng(0).integers(-2000, 2000, (1000, 3))
    scale = {"fmt": ["16"] * 3, "adc_gain": [1000] * 3, "baseline": [0] * 3}
    for n in range(1, 5):
        where = {"d_signal": counts, "write_dir": str(tmp_path / "records100")}
        wfdb.wrsamp(f"0000{n}_lr", 100, ["mV"] * 3, ["I", "II", "III"], **where, **scale)
    rows, _ = imported("ecg", tmp_path, "record", "subject", "ischaemia", "MI", "STTC")
    assert rows == [
        ["00001", "ptbxl-71", "0", "0", "0"],
        ["00002", "ptbxl-72", "1", "1", "0"],
        ["00004", "ptbxl-74", "1", "0", "1"],
    ]
    first = read_manifests([tmp_path / "out/m.csv"], "ischaemia")[0]
    leads, rate_hz = soundfile.read(first.ecg, dtype="int16")
    assert (first.is_ecg_only, first.path.stem, rate_hz) == (True, "00001", 100)
    assert np.array_equal(leads, counts[:, :2])
    (tmp_path / "records100/00002_lr.dat").write_bytes(b"cut")
    with pytest.raises(UserError, match=r"00002_lr\.hea is not a readable"):
        imported("ecg", tmp_path)


def test_stretches_of_intervals_stay_within_one_rhythm(tmp_path):
    beats = np.r_[np.arange(100, 70 * 250, 250), np.arange(70 * 250, 150 * 250, 125)]
    wfdb.wrann("04043", "qrs", beats, ["N"] * len(beats), write_dir=str(tmp_path))
    changes, notes = np.array([30, 70 * 250, 110 * 250]), ["(N", "(AFIB", "(AFL"]
    wfdb.wrann("04043", "atr", changes, ["+"] * 3, aux_note=notes, write_dir=str(tmp_path))
    rows, _ = imported("rhythm", tmp_path, "start_s", "fibrillation", "intervals_s")
    assert [(start, af, Counter(each.split())) for start, af, each in rows] == [
        ("1", "0", {"1.000": 29}),
        ("31", "0", {"1.000": 29}),
        ("71", "1", {"0.500": 59}),
    ]
    (listed,) = afdb.read_layout(tmp_path, ["04043@75", "00735@1"]).rows
    assert (listed["record"], listed["fibrillation"]) == ("04043@75", 1)


def test_the_sets_that_are_labelled_by_file_name(tmp_path):
    clips = ["001 - Dog bark/1-30226-A.ogg", "001 - Dog bark/1-30226-B.ogg", "x.ogg"]
    put(tmp_path / "noise", dict.fromkeys(clips, ""))
    rows, notes = imported("noise", tmp_path / "noise", "subject", "sound")
    assert rows == [["esc-30226", "dog bark"]] * 2
    assert "(x.ogg)" in notes
    names = ["BP1_Asthma,I E W,P L L,70,M.wav", "EP12_N,N,A R U,30,F.wav"]
    put(tmp_path / "lungs/Audio Files", dict.fromkeys(names, ""))
    assert imported("lungs", tmp_path / "lungs", "record", "subject", "side", "lung")[0] == [
        ["BP1", "kauh-1", "back", "I E W"],
        ["EP12", "kauh-12", "front", "N"],
    ]


def test_the_manikins_hearts_and_lungs_but_no_mixture(tmp_path):
    tables = {
        "HS.csv": "Heart Sound Type,Heart Sound ID\nNormal,F_N_RC\n",
        "LS.csv": "Lung Sound Type,Lung Sound ID\nWheezing, M_W_LMA\nFine Crackles,M_C_LUA\n",
        "Mix.csv": "Heart Sound Type,Lung Sound Type,Heart Sound ID,Lung Sound ID,Mixed Sound ID\n"
        "S3,Rhonchi,H0001,L0001,M0001\n",
    }
    sounds = ["HS/F_N_RC", "LS/M_W_LMA", "Mix/H0001", "Mix/L0001", "Mix/M0001"]
    put(tmp_path, tables | {f"{name}.wav": "" for name in sounds})
    assert imported("manikin", tmp_path, "subject", "heart", "lung")[0] == [
        ["F_N_RC", "Normal", ""],
        ["M_W_LMA", "", "Wheezing"],
        ["H0001", "S3", ""],
        ["L0001", "", "Rhonchi"],
    ]


def write_downloads(data):
    """Empty sounds under every listed name, and one record that is not listed."""
    visits = {}
    for record in [*read_subset("circor"), "1_AV"]:
        visits.setdefault(record.split("_")[0], []).append(record)
        put(data / "circor", {f"{record}.wav": ""})
    for visit, own in visits.items():
        lines = "".join(f"{r.split('_')[1]} {r}.wav\n" for r in own)
        put(data / "circor", {f"{visit}.txt": f"{lines}#Murmur: Absent"})
    labels = {}
    for record in read_subset("physionet2016"):
        put(data / "physionet2016", {f"training-{record[0]}/{record}.wav": ""})
        labels[record] = f"training-{record[0]}/REFERENCE.csv"
    for table in set(labels.values()):
        text = "".join(f"{record},-1\n" for record in labels if labels[record] == table)
        put(data / "physionet2016", {table: text})
    lines = "".join(f"p,0,0,0,0,{record}\n" for record in read_subset("bmd"))
    put(data / "bmd", {f"train/{record}.wav": "" for record in read_subset("bmd")})
    put(data / "bmd", {"train.csv": f"patient_id,AS,AR,MR,MS,recording_1\n{lines}"})
    put(data / "bmd", {"additional_metadata.csv": "patient_id,Age\np,30"})


def test_a_rebuild_from_downloads_gets_the_listed_people_and_splits(tmp_path):
    write_downloads(tmp_path / "data")
    manifests = write_public_manifests(tmp_path / "data", tmp_path / "build")
    found = {
        Path(r["path"]).stem: (r["subject"], r["split"]) for m in manifests for r in rows_of(m)
    }
    assert found == read_subset("circor") | read_subset("physionet2016") | read_subset("bmd")
    (tmp_path / "data/bmd/train/MR_002_sup_Mit.wav").unlink()
    with pytest.raises(
        UserError, match="lacks 1 of the 431 listed records, such as MR_002_sup_Mit"
    ):
        manifest_of("bmd", tmp_path / "data", tmp_path / "build")


def test_the_bundled_murmur_model_learnt_from_listed_records_and_none_in_test():
    listed = read_subset("circor") | read_subset("physionet2016") | read_subset("bmd")
    split_of = {
        training_key(place.subject, record): place.split for record, place in listed.items()
    }
    (model,) = load_models(["murmur"])
    assert {split_of.get(key) for key in model.card.trained_on} == {"train", "val"}


@pytest.mark.parametrize("name", IMPORTERS)
def test_the_lists_match_the_reference_manifests(shared_data, tmp_path, name):
    def record(row):
        if name == "rhythm":
            return f"{row['subject'].removeprefix('afdb-')}@{row['start_s']}"
        return Path(row.get("path") or row["ecg"]).stem

    rows = rows_of(manifest_of(name, shared_data, tmp_path))
    assert read_subset(name) == {record(row): (row["subject"], row["split"]) for row in rows}


def test_what_the_publishers_heard_is_imported(shared_data, tmp_path):
    shutil.copytree(shared_data / "originals", tmp_path, dirs_exist_ok=True)
    rows, _ = imported("physionet2016", tmp_path / "physionet2016", "heard", "timing")
    assert rows == [["", ""]] * 3 + [["none", ""]] * 2 + [
        ["weak", "systolic"],
        ["strong", "systolic"],
    ]
    rows, _ = imported("circor", tmp_path / "circor", "visit", "timing", "loudest_site")
    assert ["13918", "systolic", "TV"] in rows

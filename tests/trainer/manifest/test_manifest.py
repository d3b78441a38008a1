import csv
import io
import tracemalloc
from collections import Counter

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hsagent.errors import UserError
from hstrainer.manifest import tables
from hstrainer.manifest.reading import check_trainable, classes_of, read_manifests, targets_of
from hstrainer.manifest.segment_labels import Segment, read_segments

ROWS = [
    ["path", "subject", "split", "murmur", "notes"],
    ["audio/José.wav", "7", "train", "1", "loud, harsh; new"],
    ["audio/b.wav", "Zoë", "val", "0", ""],
    ["audio/c.wav", "p3", "test", "", "unsure"],
]
EXPECTED = [("José.wav", "7", "train", 1), ("b.wav", "Zoë", "val", 0)]


@pytest.fixture
def manifest(tmp_path):
    (tmp_path / "audio").mkdir()
    for name in ["José", *"abcdefghij"]:
        (tmp_path / "audio" / f"{name}.wav").touch()
    return tmp_path / "list.csv"


def as_text(rows, delimiter=",", end="\r\n"):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator=end).writerows(rows)
    return text.getvalue()


def read(manifest, label="murmur"):
    return [(r.path.name, r.subject, r.split, r.label) for r in read_manifests([manifest], label)]


def with_labels(manifest, labels, **options):
    rows = [
        [f"audio/{name}.wav", name, label]
        for name, label in zip("abcdefghij", labels, strict=False)
    ]
    manifest.write_text(as_text([["path", "subject", "x"], *rows]), "utf-8")
    return read_manifests([manifest], "x", **options)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "latin-1"])
@pytest.mark.parametrize(("delimiter", "end"), [(",", "\n"), (";", "\r\n"), ("\t", "\r")])
def test_any_encoding_and_separator_reads_alike(manifest, encoding, delimiter, end):
    manifest.write_bytes(as_text(ROWS, delimiter, end).encode(encoding))
    assert read(manifest) == EXPECTED


TYPED = [
    ["Murmur study, ward 3"],
    ["File", "exported on Monday"],
    [],
    ["File Name", " PATIENT ID ", "Split", "Murmur", ""],
    ["C:\\Users\\nurse\\Audio\\JOSÉ.WAV", "007", "Training", "Yes"],
    ["", "", "", ""],
    ["audio\\b.wav ", "Zoë\xa0", "Validation", "NO"],
    ["audio\\gone.wav", "p3", "TEST", "n/a"],
]


def test_a_sheet_as_typed_on_windows(manifest):
    manifest.write_text("sep=;\n" + as_text(TYPED, ";"), "cp1252")
    assert read(manifest, "MURMUR") == EXPECTED


def test_a_workbook_with_numbers_booleans_and_a_cover_sheet(manifest):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Recordings")
    for row in [
        *TYPED[:4],
        ["audio/José.wav", 7.0, "train", True],
        ["audio/b.wav", "Zoë", "val", 0],
    ]:
        sheet.append(row)
    book.save(path := manifest.with_suffix(".xlsx"))
    assert read(path) == EXPECTED
    assert [r.row for r in read_manifests([path])] == [5, 6]
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(UserError, match="each hold a list"):
        read(path)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("audio/z.wav,p9,train,1,", "row 5: there is no file 'audio/z.wav'"),
        (f"{'z' * 5000},p9,train,1,", "row 5: there is no file"),
        ("audio/d.wav,7.0,test,1,", "row 5: subject 7 is in test here but in train at .*row 2"),
        ("audio/d.wav,ZOË,test,1,", "row 5: subject Zoë is in test"),
        ("audio/../audio/b.wav,p9,val,1,", "row 5: b.wav is already listed at .*row 3"),
        ("audio/d.wav,p9,train,maybe,", "row 5: murmur is 'maybe'"),
        ("audio/d.wav,p9,train,2,", "row 5: murmur is '2'"),
        ("audio/d.wav,p9,,1,", "row 5: split is ''"),
        ("audio/d.wav,,train,1,", "row 5: the subject cell is empty"),
        ("audio/d.wav,#REF!,train,1,", "row 5: subject is '#REF!'"),
        ("audio/d.wav,1.23E+11,train,1,", "row 5: a spreadsheet has rounded the subject"),
        ("audio/d.wav,p9,train,1,soft, new", "row 5 has more cells than the header"),
        ('audio/d.wav,p9,train,1,"soft\naudio/e.wav,p8,train,1,', "row 5: a quote is not closed"),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_row_is_named(manifest, row, message):
    manifest.write_text(as_text(ROWS) + row, "utf-8")
    with pytest.raises(UserError, match=message):
        read(manifest)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"name,murmur\na,1", "no header row with a 'path' column"),
        (b"path,cad\naudio/a.wav,1", "no 'murmur' column; it has path, cad"),
        (b"path,murmur,Murmur\n", "two columns are named 'murmur'"),
        (b"file,filename,murmur\n", "file or filename could be the path"),
        (b"path,murmur\naudio/a.wav,", "lists no recording with a murmur"),
        (b"\xd0\xcf\x11\xe0", "old or locked Excel file"),
        (b"PK\x03\x04cut", "not a readable .xlsx"),
        (b"RIFF\x24\x08\x00\x00WAVEfmt ", "not readable text"),
    ],
)
def test_a_bad_file_is_explained(manifest, content, message):
    manifest.write_bytes(content)
    with pytest.raises(UserError, match=message):
        read(manifest)


def test_an_oversized_file_is_refused_unread(manifest):
    with manifest.open("wb") as file:
        file.truncate(tables.LARGEST_BYTES + 1)
    with pytest.raises(UserError, match="over 50 MB"):
        read(manifest)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("audio/z.wav,p1,train,1", "row 2: there is no file"),
        ("audio/a.wav,p1,later,1", "row 2: split is 'later'"),
        ("audio/a.wav,p1,,1", "row 2: split is ''"),
        ("audio/a.wav,p1,train,1,1", "row 2 has more cells"),
        ('audio/a.wav,p1,train,"1', "row 2: .* quote"),
        ("audio/a.wav,p1,train,1\naudio/a.wav,p1,train,1", "row 3: a.wav is already listed"),
        ("audio/a.wav,p1,val,maybe\naudio/c.wav,p1,val,0", "row 2: murmur is 'maybe'"),
    ],
)
def test_a_large_manifest_is_refused_at_its_faulty_row(manifest, row, message):
    filler = "audio/b.wav,p2,train,1\n" * 400_000
    manifest.write_text(f"path,subject,split,murmur\n{row}\n{filler}")
    tracemalloc.start()
    try:
        with pytest.raises(UserError, match=message):
            read(manifest)
        assert tracemalloc.get_traced_memory()[1] < len(filler) / 2
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("encoding", "word", "name"),
    [
        ("cp1251", "норма", "Windows-1251"),
        ("cp1251", "Да", "Windows-1251"),
        ("gbk", "正常", "GBK"),
        ("gbk", "有", "GBK"),
        ("cp932", "雑音", "cp932"),
        ("cp932", "あり", "cp932"),
        ("cp949", "정상", "cp949"),
        ("cp950", "正常", "Big5"),
        ("cp1253", "στένωση", "Windows-1253"),
        ("cp1256", "طبيعي", "Windows-1256"),
        ("cp874", "ปกติ", "Windows-874"),
        ("cp1250", "prawidłowy", "Windows-1250"),
        ("cp1254", "sağlam", "Windows-1254"),
        ("cp850", "sténose", "cp850"),
        ("mac_roman", "sténose", "Mac Roman"),
    ],
)
def test_a_legacy_code_page_is_named_and_never_misread(manifest, caplog, encoding, word, name):
    manifest.write_bytes(f"path;x;valve\r\naudio/a.wav;1;{word}\r\n".encode(encoding))
    with pytest.raises(UserError, match=f"row 2: .*'{word}' in {name}.*CSV UTF-8"):
        read(manifest, "valve")
    assert [label for *_, label in read(manifest, "x")] == [1]
    assert f"'{word}' in {name}" in caplog.text


def test_western_text_is_read_with_a_word_of_warning(manifest, caplog):
    names = ["sténose", "regurgitação", "Geräusch \u2013 groß", "años", "l\u2019éjection à 37°"]
    rows = [[f"audio/{file}.wav", name] for file, name in zip("abcde", names, strict=True)]
    manifest.write_text(as_text([["path", "x"], *rows]), "cp1252")
    assert [label for *_, label in read(manifest, "x")] == names
    assert caplog.text.count("read as Windows-1252: 'sténose'") == 1


def with_age(manifest, years, group):
    header = ["path", "subject", "Age years", "Age group", "Ward"]
    manifest.write_text(as_text([header, ["audio/a.wav", "p1", years, group, "3"]]))
    (recording,) = read_manifests([manifest])
    assert recording.columns["ward"] == "3"
    return recording.age_years, recording.age_group


@pytest.mark.parametrize(
    ("cells", "age"),
    [
        (("17,9", ""), (17.9, "child")),
        (("18", "Adolescent"), (18, "adult")),
        (("0", "n/a"), (0, "child")),
        (("64 years", "adult"), (64, "adult")),
        (("", "Neonate"), (None, "child")),
        (("", "Young Adult"), (None, "adult")),
        (("NA", "60-69"), (None, "adult")),
        (("", ""), (None, None)),
    ],
)
def test_ages(manifest, cells, age):
    assert with_age(manifest, *cells) == age


def test_an_age_that_is_not_plain_is_not_guessed(manifest, caplog):
    for cells in [("6 months", ""), ("1961", ""), ("-1", ""), ("45", "child")]:
        with pytest.raises(UserError, match="row 2: age_years is"):
            with_age(manifest, *cells)
    assert with_age(manifest, "", "B") == (None, None)
    assert "age_group 'B' is neither" in caplog.text


@given(st.binary(max_size=60) | st.text('a,;"\n\r\0\\/:.1', max_size=40).map(str.encode))
def test_arbitrary_rows_never_crash(tmp_path_factory, tail):
    manifest = tmp_path_factory.mktemp("any") / "list.csv"
    manifest.write_bytes(b"path,murmur\n" + tail)
    with pytest.raises(UserError):  # The folder has no recordings to name.
        read(manifest)


@pytest.mark.parametrize(
    ("cells", "labels"),
    [
        (["1", "-1", "1.0", "0,0", "1E+00"], [1, 0, 1, 0, 1]),
        (["Y", "N", "TRUE", "absent", "Unknown"], [1, 0, 1, 0]),
        (["CAD", "Normal", "cad", "control"], [1, 0, 1, 0]),
        (["0", "no", "false"], [0, 0, 0]),
        (["AS", "N", "MR", "as."], ["AS", "N", "MR", "AS"]),
    ],
)
def test_labels(manifest, cells, labels):
    assert [r.label for r in with_labels(manifest, cells)] == labels


@pytest.mark.parametrize("cells", [["1", "2"], ["AS", "MR"]])
def test_two_classes_with_no_clear_positive_are_not_guessed(manifest, cells):
    with pytest.raises(UserError, match="neither yes nor no"):
        with_labels(manifest, cells)


def test_a_trained_models_classes_decide_the_reading(manifest):
    found = with_labels(manifest, ["n", "as"], classes=["AS", "MR", "N"])
    assert (classes_of(found), targets_of(found, ["AS", "MR", "N"])) == (("AS", "N"), [2, 0])
    with pytest.raises(UserError, match="row 3: x is 'MVP', not one of AS, MR, N"):
        with_labels(manifest, ["N", "MVP"], classes=["AS", "MR", "N"])


def test_with_no_split_column_subjects_go_six_two_two(manifest):
    recordings = with_labels(manifest, "1010101010")
    check_trainable(recordings)
    counts = Counter((r.split, r.label) for r in recordings)
    assert counts == {(s, x): n for s, n in [("train", 3), ("val", 1), ("test", 1)] for x in (0, 1)}


def test_unlabelled_rows_leave_the_split_as_training_saw_it(manifest):
    cells = ["1", "", "0", "1", "", "0", "1", "0", "", "1"]
    everything = with_labels(manifest, cells, keep_unlabelled=True)
    assert len(everything) == 10
    assert [r for r in everything if r.label is not None] == with_labels(manifest, cells)


def test_sets_that_cannot_train_are_refused(manifest):
    with pytest.raises(UserError, match=r"row 2 and every other .* at least two classes"):
        check_trainable(with_labels(manifest, "11111"))
    with pytest.raises(UserError, match=r"row 6: .*\(0\) is in the val split"):
        check_trainable(with_labels(manifest, "11110"))


def test_a_missing_subject_column_is_warned_of(manifest, caplog):
    manifest.write_text("path,murmur\naudio/a.wav,1\naudio/b.wav,0\n")
    assert len({subject for _, subject, *_ in read(manifest)}) == 2
    assert "no subject column" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        "0\t0.25\t0\n0.25\t0.4\t1\n",
        "start;end;state\r\n0,25;0,4;S1\r\n0;0,25;0",
        "0,0.25,0\n0.25,0.4,1\n9,0,0",
    ],
)
def test_segment_labels(tmp_path, text):
    (path := tmp_path / "a.tsv").write_text(text, "utf-8-sig")
    assert read_segments(path) == [Segment(0, 0.25, 0), Segment(0.25, 0.4, 1)]
    path.write_text("0\t1\t1\n1\tnan\t2\n")
    with pytest.raises(UserError, match="line 2"):
        read_segments(path)


@pytest.mark.parametrize(
    ("name", "label"), [("physionet2016", "cad"), ("circor", "murmur"), ("yaseen", "valve")]
)
def test_the_public_manifests_read_as_they_are(shared_data, name, label):
    path = shared_data / name / "manifest.csv"
    with path.open() as file:
        rows = [row for row in csv.DictReader(file) if row[label]]
    recordings = read_manifests([path], label)
    assert [str(r.label) for r in recordings] == [row[label] for row in rows]
    assert all(
        r.split == row.get("split", r.split) for r, row in zip(recordings, rows, strict=True)
    )

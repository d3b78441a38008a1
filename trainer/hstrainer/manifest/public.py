"""Joins the public sets' manifests into those that the bundled models are made from.

PhysioNet 2016 has diagnoses and no murmur labels. Its healthy adults count as having no murmur, and
training-c's aortic stenosis and mitral regurgitation as having a systolic one. Its other patients
may or may not have one, and stay unlabelled.
"""

from collections.abc import Iterator
from pathlib import Path

from hsagent.errors import UserError
from hstrainer.manifest.importers.listing import Listing, Row, write_manifest
from hstrainer.manifest.reading import read_manifests
from hstrainer.manifest.recording import Recording
from hstrainer.manifest.tables import read_table

_COLUMNS = (
    *("subject", "visit", "source", "site", "age_group", "murmur", "visit_murmur", "abnormal"),
    *("cad", "timing", "grade", "loudest_site", "as", "ar", "mr", "ms"),
)
_LESIONS = {"systolic": ("as", "mr"), "diastolic": ("ar", "ms")}


def write_public_manifests(data: Path, out: Path) -> tuple[Path, Path]:
    """`public.csv`, of CirCor and PhysioNet, and `valves.csv`, of the BUET set.

    The BUET set is for evaluation only. It stands apart, with every row in `test`, so that no
    cross-validation of `public.csv` can learn from it.
    """
    public, valves = out / "public.csv", out / "valves.csv"
    out.mkdir(parents=True, exist_ok=True)
    for file, rows in ((public, [*_circor(data), *_physionet(data)]), (valves, [*_buet(data)])):
        file.unlink(missing_ok=True)
        write_manifest(Listing(rows), file)
    return public, valves


def _recordings(data: Path, name: str) -> list[Recording]:
    manifest = data / name / "manifest.csv"
    if not manifest.is_file():
        raise UserError(f"there is no {manifest}: see 'The bundled models' in the training guide")
    return read_manifests([manifest])


def _row(recording: Recording, **changes: str) -> Row:
    cells = {column: recording.columns.get(column, "") for column in _COLUMNS}
    files = {"path": recording.path, "ecg": recording.ecg}
    return {**files, "split": recording.split, **cells, **changes}


def _circor(data: Path) -> Iterator[Row]:
    described, file = {}, data / "circor" / "murmurs.csv"
    for _, cells in read_table(file, ["visit"]).rows if file.is_file() else ():
        timing = " ".join(filter(None, [cells["timing"], cells["diastolic"]]))
        described[cells["visit"]] = {"timing": timing, "loudest_site": cells["loudest"]}
    for recording in _recordings(data, "circor"):
        yield _row(recording, **described.get(recording.columns["visit"], {}))


def _physionet(data: Path) -> Iterator[Row]:
    for recording in _recordings(data, "physionet2016"):
        cells = recording.columns
        valve_disease = recording.source == "training-c" and cells["abnormal"] == "1"
        yield _row(
            recording,
            age_group="adult",
            murmur="0" if cells["abnormal"] == "0" else "1" if valve_disease else "",
            timing="systolic" if valve_disease else "",
            # One of training-a's case numbers can cover several people.
            visit=recording.path.stem if recording.source == "training-a" else "",
        )


def _buet(data: Path) -> Iterator[Row]:
    """The label is valve disease on echo, audible or not. The timing is that of the lesions."""
    for recording in _recordings(data, "bmd"):
        cells = recording.columns
        timing = " ".join(when for when, of in _LESIONS.items() if any(cells[c] == "1" for c in of))
        yield _row(recording, split="test", murmur=cells["abnormal"], timing=timing)

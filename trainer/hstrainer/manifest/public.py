"""Joins the public sets' manifests into those that the bundled models are made from.

PhysioNet 2016 has diagnoses and no murmur labels. Its healthy adults count as having no murmur, and
training-c's aortic stenosis and mitral regurgitation as having a systolic one. Its other patients
may or may not have one, and stay unlabelled.
"""

from collections.abc import Iterator
from pathlib import Path

from hsagent.errors import UserError
from hstrainer.manifest.importers.listing import Listing, Row, write_manifest
from hstrainer.manifest.importers.published import import_published
from hstrainer.manifest.reading import read_manifests
from hstrainer.manifest.recording import Recording
from hstrainer.manifest.tables import read_table

_COLUMNS = (
    *("subject", "visit", "source", "site", "age_group", "murmur", "visit_murmur", "abnormal"),
    *("cad", "timing", "grade", "loudest_site", "heard", "as", "ar", "mr", "ms"),
)
_LESIONS = {"systolic": ("as", "mr"), "diastolic": ("ar", "ms")}


def write_public_manifests(data: Path, out: Path) -> tuple[Path, Path]:
    """Write `public.csv`, of CirCor and PhysioNet, and `valves.csv`, of the BUET set.

    The BUET set is for evaluation only. It stands apart, with every row in `test`, so that no
    cross-validation of `public.csv` can learn from it.
    """
    public, valves = out / "public.csv", out / "valves.csv"
    out.mkdir(parents=True, exist_ok=True)
    circor, physionet, buet = (
        manifest_of(n, data, out) for n in ("circor", "physionet2016", "bmd")
    )
    sets = {public: [*_circor(circor), *_physionet(physionet)], valves: [*_buet(buet)]}
    for file, rows in sets.items():
        file.unlink(missing_ok=True)
        write_manifest(Listing(rows), file)
    return public, valves


def manifest_of(name: str, data: Path, out: Path) -> Path:
    """The manifest of the public set in `data / name`, such as `circor` or `ecg`.

    That is the folder's own if it has one. Otherwise the folder is the publisher's download, and
    the subset behind the bundled models is imported into `out`.
    """
    folder = data / name
    own = folder / ("intervals.csv" if name == "rhythm" else "manifest.csv")
    if own.is_file():
        return own
    if not folder.is_dir():
        raise UserError(f"there is no {folder}: see 'From the public data' in the manifests guide")
    listing, imported = (
        import_published(name, folder, subset=True),
        out / "imported" / f"{name}.csv",
    )
    imported.unlink(missing_ok=True)
    write_manifest(listing, imported)
    return imported


def _row(recording: Recording, **changes: str) -> Row:
    cells = {column: recording.columns.get(column, "") for column in _COLUMNS}
    files = {"path": recording.path, "ecg": recording.ecg}
    return {**files, "split": recording.split, **cells, **changes}


def _circor(manifest: Path) -> Iterator[Row]:
    described, file = {}, manifest.with_name("murmurs.csv")
    for _, cells in read_table(file, ["visit"]).rows if file.is_file() else ():
        timing = " ".join(filter(None, [cells["timing"], cells["diastolic"]]))
        described[cells["visit"]] = {"timing": timing, "loudest_site": cells["loudest"]}
    for recording in read_manifests([manifest]):
        yield _row(recording, **described.get(recording.columns["visit"], {}))


def _physionet(manifest: Path) -> Iterator[Row]:
    file = manifest.with_name("murmurs.csv")
    rows = read_table(file, ["path"]).rows if file.is_file() else ()
    heard = {cells["path"]: cells["heard"] for _, cells in rows}
    for recording in read_manifests([manifest]):
        cells = recording.columns
        valve_disease = recording.source == "training-c" and cells["abnormal"] == "1"
        yield _row(
            recording,
            age_group="adult",
            heard=heard.get(cells["path"], cells.get("heard", "")),
            murmur="0" if cells["abnormal"] == "0" else "1" if valve_disease else "",
            timing="systolic" if valve_disease else "",
            # One of training-a's case numbers can cover several people.
            visit=recording.path.stem if recording.source == "training-a" else "",
        )


def _buet(manifest: Path) -> Iterator[Row]:
    """BUET's rows, labelled by valve disease on echo, audible or not, and its lesions' timing."""
    for recording in read_manifests([manifest]):
        cells = recording.columns
        timing = " ".join(when for when, of in _LESIONS.items() if any(cells[c] == "1" for c in of))
        yield _row(recording, split="test", murmur=cells["abnormal"], timing=timing)

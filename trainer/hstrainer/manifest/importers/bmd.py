"""The BUET Multi-disease Heart Sound set (Ali et al. 2024): eight recordings of each person."""

import re
from pathlib import Path

from hsagent.errors import UserError
from hstrainer.manifest.cells import parse_age
from hstrainer.manifest.importers.listing import Listing, files_under, table_rows

_LESIONS = ("AS", "AR", "MR", "MS")
_SITES = {"Aor": "AV", "Pul": "PV", "Tri": "TV", "Mit": "MV"}
_RECORD = re.compile(rf"[A-Z]+_(\d+)_(sup|sit)_({'|'.join(_SITES)})")


def read_layout(folder: Path) -> Listing:
    """A row for each recording, all in `test`. A visit is one posture's four sites."""
    labelled = ["patient_id", *(lesion.lower() for lesion in _LESIONS)]
    patients = table_rows(folder, "train.csv", labelled)
    # One release gives years, and another bands such as 30-39.
    ages = {
        cells["patient_id"]: parse_age(where, {"age": cells["age"]})
        for where, cells in table_rows(folder, "additional_metadata.csv", ["patient_id", "age"])
    }
    sounds = {path.stem: path for path in files_under(folder, "*.wav")}
    listing = Listing()
    for where, cells in patients:
        lesions = {lesion: cells[lesion.lower()] for lesion in _LESIONS}
        if not set(lesions.values()) <= {"0", "1"}:
            listing.note("people with no label, left out", cells["patient_id"])
            continue
        age_years, age_group = ages.get(cells["patient_id"], (None, None))
        for record in (cell for name, cell in cells.items() if name.startswith("recording_")):
            if not (named := _RECORD.fullmatch(record)):
                raise UserError(f"{where}: '{record}' is not a name such as MR_002_sup_Mit")
            if record not in sounds:
                listing.note("sound file missing, left out", record)
                continue
            number, posture, site = named.groups()
            listing.rows.append(
                {
                    "path": sounds[record],
                    "subject": f"bmd-{number}",
                    "visit": f"bmd-{number}-{posture}",
                    "source": "bmd",
                    "site": _SITES[site],
                    "split": "test",
                    "age_years": None if age_years is None else f"{age_years:g}",
                    "age_group": age_group,
                    "abnormal": int("1" in lesions.values()),
                    **lesions,
                }
            )
    if not listing.rows:
        raise UserError(f"{folder} holds no BUET recording (such as train/MR_002_sup_Mit.wav)")
    return listing

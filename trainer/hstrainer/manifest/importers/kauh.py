"""Lung sounds from King Abdullah University Hospital (Fraiwan et al. 2021), labelled by name."""

import re
from pathlib import Path

from hsagent.errors import UserError
from hstrainer.manifest.importers.listing import Listing, files_under

# The stethoscope's filter and the patient, then diagnosis, sound, place, age and sex.
_NAME = re.compile(r"(([BDE])P(\d+))_[^,]*,([^,]*),([^,]*),.*")
_SIDES = {"P": "back", "A": "front"}


def read_layout(folder: Path) -> Listing:
    """A row for each file. A person's one recording comes through three filters."""
    listing = Listing()
    for path in files_under(folder, "*.wav"):
        if not (named := _NAME.fullmatch(path.stem)):
            listing.note("not named as a recording, left out", path.name)
            continue
        record, filter_, patient, sound, place = named.groups()
        listing.rows.append(
            {
                "path": path,
                "record": record,
                "subject": f"kauh-{patient}",
                "source": "lungs",
                "split": None,
                "filter": filter_,
                "side": _SIDES.get(place.strip()[:1].upper()),
                "lung": sound.strip(),
            }
        )
    if not listing.rows:
        raise UserError(f"{folder} holds no recording such as 'BP1_Asthma,I E W,P L L,70,M.wav'")
    listing.add_splits("lung")
    return listing

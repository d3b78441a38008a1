"""Imports any of the public sets, whole or as the subset behind the bundled models."""

from pathlib import Path

from hstrainer.manifest.importers import (
    afdb,
    bmd,
    circor,
    esc10,
    kauh,
    manikin,
    physionet2016,
    ptbxl,
)
from hstrainer.manifest.importers.listing import Listing
from hstrainer.manifest.subsets import keep_subset, read_subset

# By the name of each set's subset, and of its folder under `hstrain rebuild --data`.
IMPORTERS = {
    "physionet2016": physionet2016,
    "circor": circor,
    "bmd": bmd,
    "ecg": ptbxl,
    "rhythm": afdb,
    "noise": esc10,
    "lungs": kauh,
    "manikin": manikin,
}


def import_published(name: str, folder: Path, subset: bool) -> Listing:
    """The rows of a publisher's download. With `subset`, only those listed, in their splits."""
    if not subset:
        whole: Listing = IMPORTERS[name].read_layout(folder)
        return whole
    listed = read_subset(name)
    # A stretch of rhythm is no record of the publisher's, so it is cut where the list says.
    found = (
        afdb.read_layout(folder, listed)
        if name == "rhythm"
        else import_published(name, folder, False)
    )
    return keep_subset(found, listed, folder)

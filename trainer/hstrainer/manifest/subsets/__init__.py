"""The records, subjects and splits behind the bundled models, as a list for each public set."""

from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

from hsagent.errors import UserError
from hstrainer.manifest.importers.listing import Listing


class Place(NamedTuple):
    subject: str
    split: str


def read_subset(name: str) -> dict[str, Place]:
    """Each listed record's subject and split."""
    lines = (files(__name__) / f"{name}.txt").read_text("utf-8").splitlines()
    people = (line.split() for line in lines if not line.startswith("#"))
    return {record: Place(subject, split) for split, subject, *own in people for record in own}


def keep_subset(listing: Listing, subset: dict[str, Place], folder: Path) -> Listing:
    """The listed records alone, in their listed places. Raises UserError if any is missing."""
    rows = {str(row.get("record") or Path(str(row["path"])).stem): row for row in listing.rows}
    if missing := [record for record in subset if record not in rows]:
        raise UserError(
            f"{folder} lacks {len(missing)} of the {len(subset)} listed records, such as "
            f"{', '.join(missing[:3])}: unpack the whole download there"
        )
    return Listing([rows[record] | place._asdict() for record, place in subset.items()])

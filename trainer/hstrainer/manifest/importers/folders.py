"""One folder a class, as in the valve-disease set of Yaseen, Son and Kwon (2018)."""

from pathlib import Path

from hsagent.errors import UserError
from hsbridge.files.containers import looks_like_audio
from hsbridge.folder import SUFFIXES
from hstrainer.manifest.importers.listing import Listing, files_under
from hstrainer.manifest.tables import column_name

AUDIO_SUFFIXES = SUFFIXES
_TAKEN = ("", "path", "subject", "source", "split", "quality", "segments", "ecg")


def read_layout(folder: Path, label: str) -> Listing:
    """A row for each audio file, labelled by its folder. Folders give no subject or split."""
    if column_name(label) in _TAKEN:
        raise UserError(f"'{label}' can't name a label column: choose another --label")
    listing = Listing()
    for path in files_under(folder, "*"):
        top, *below = path.relative_to(folder).parts
        if path.suffix.lower() not in AUDIO_SUFFIXES and not looks_like_audio(path):
            listing.note("not audio, left out", path.name)
        elif not below:
            listing.note("outside any class folder, left out", path.name)
        else:
            listing.rows.append({"path": path, "source": folder.resolve().name, label: top})
    classes = sorted({str(row[label]) for row in listing.rows})
    if len(classes) < 2:
        raise UserError(
            f"{folder} needs a folder of audio files for each of two or more classes, and has "
            + (f"only {classes[0]}" if classes else "none")
        )
    return listing

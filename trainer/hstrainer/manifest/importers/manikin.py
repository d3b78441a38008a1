"""HLS-CMDS (Torabi et al.): a training manikin's heart and lung sounds, through a Littmann CORE."""

from pathlib import Path

from hsagent.errors import UserError
from hstrainer.manifest.importers.listing import Listing, files_under, table_rows

_TABLES = {"HS.csv": ["heart"], "LS.csv": ["lung"], "Mix.csv": ["heart", "lung"]}


def read_layout(folder: Path) -> Listing:
    """The recordings of a heart alone or of lungs alone. The mixtures are left out."""
    sounds = {path.stem: path for path in files_under(folder, "*.wav")}
    listing = Listing()
    for table, organs in _TABLES.items():
        for organ in organs:
            name, kind = f"{organ}_sound_id", f"{organ}_sound_type"
            for _, cells in table_rows(folder, table, [name, kind]):
                if (record := cells[name]) not in sounds:
                    listing.note("sound file missing, left out", record)
                    continue
                listing.rows.append(
                    {
                        "path": sounds[record],
                        "subject": record,
                        "source": "manikin",
                        "split": None,
                        **{own: cells[kind] if own == organ else None for own in ("heart", "lung")},
                    }
                )
    if not listing.rows:
        raise UserError(f"{folder} holds no recording that its tables list: unpack its zip files")
    listing.add_splits("heart")
    return listing

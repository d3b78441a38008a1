"""ESC-10 (Piczak 2015): clips of environmental sound, in folders such as "001 - Dog bark"."""

import re
from pathlib import Path

from hsagent.errors import UserError
from hstrainer.manifest.importers.listing import Listing, files_under


def read_layout(folder: Path) -> Listing:
    """A row for each clip. Clips that were cut from one recording share a subject."""
    listing = Listing()
    for path in files_under(folder.resolve(), "*.ogg"):
        clip = re.fullmatch(r"\d-(\d+)-[A-Z]", path.stem)
        sound = re.fullmatch(r"\d+ - (.+)", path.parent.name)
        if not (clip and sound):
            listing.note("not named as a clip, left out", path.name)
            continue
        listing.rows.append(
            {
                "path": path,
                "subject": f"esc-{clip[1]}",
                "source": "noise",
                "split": None,
                "sound": sound[1].lower(),
            }
        )
    if not listing.rows:
        raise UserError(f"{folder} holds no ESC-10 clip (such as '001 - Dog bark/1-30226-A.ogg')")
    listing.add_splits("sound")
    return listing

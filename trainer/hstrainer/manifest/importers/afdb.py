"""The MIT-BIH Atrial Fibrillation Database (Moody and Mark 1983), as beat-to-beat intervals."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from hsagent.errors import UserError
from hstrainer.manifest.importers.listing import Listing, files_under

_RATE_HZ = 250
_STRETCH_S = 30
_FIBRILLATION = {"(AFIB": 1, "(N": 0}  # Flutter and junctional rhythm are neither.


def read_layout(folder: Path, stretches: Collection[str] = ()) -> Listing:
    """A row for each 30 s within one rhythm, or only for `stretches`, named as in 04043@211."""
    listing = Listing()
    for path in files_under(folder, "*.qrs"):
        if path.parent.name == "old":  # Superseded annotations of the same records.
            continue
        beats_s = _annotations(path).sample / _RATE_HZ
        rhythms = _annotations(path.with_suffix(".atr"))
        edges_s = [*(rhythms.sample / _RATE_HZ), beats_s.max(initial=0)]
        listed = sorted(int(s.split("@")[1]) for s in stretches if s.startswith(f"{path.stem}@"))
        for note, from_s, to_s in zip(rhythms.aux_note, edges_s, edges_s[1:], strict=False):
            fibrillation = _FIBRILLATION.get(note.strip("\0 "))
            if fibrillation is None:
                continue
            starts_s = list(range(int(from_s) + 1, int(to_s) - _STRETCH_S + 1, _STRETCH_S))
            if stretches:
                starts_s = [at for at in listed if from_s <= at + _STRETCH_S / 2 < to_s]
            for start_s in starts_s:
                first, last = np.searchsorted(beats_s, [start_s, start_s + _STRETCH_S])
                if last - first < 2:
                    listing.note("stretches with no beats, left out", f"{path.stem}@{start_s}")
                    continue
                listing.rows.append(
                    {
                        "record": f"{path.stem}@{start_s}",
                        "subject": f"afdb-{path.stem}",
                        "start_s": start_s,
                        "fibrillation": fibrillation,
                        "intervals_s": " ".join(f"{s:.3f}" for s in np.diff(beats_s[first:last])),
                        "source": "afdb",
                        "split": None,
                    }
                )
    if not listing.rows:
        raise UserError(f"{folder} holds no annotated record (such as 04043.qrs with 04043.atr)")
    listing.add_splits("fibrillation")
    return listing


def _annotations(path: Path) -> Any:
    import wfdb

    try:
        return wfdb.rdann(str(path.with_suffix("")), path.suffix[1:])
    except (OSError, ValueError, IndexError):
        raise UserError(f"{path} is missing or unreadable: download it again") from None

"""PTB-XL (Wagner et al. 2020): 12-lead ECGs of 10 s, of which leads I and II are kept."""

import re
from functools import partial
from pathlib import Path

import numpy as np
import soundfile

from hsagent.errors import UserError
from hstrainer.manifest.importers.listing import Converted, Listing, only_file, table_rows

_DATABASE = "ptbxl_database.csv"
_ISCHAEMIC = ("MI", "STTC")
_LEADS = ["I", "II"]
_COUNTS_PER_MV = 1000
_MISSING = -32768


def read_layout(folder: Path) -> Listing:
    """A row for each ECG that is normal, or has `ischaemia`: an infarct or an ST/T change."""
    root = only_file(folder, _DATABASE).parent
    # The first column, of statement codes, has no heading.
    statements = table_rows(root, "scp_statements.csv", ["diagnostic_class"], unnamed="code")
    class_of = {cells["code"]: cells["diagnostic_class"] for _, cells in statements}
    columns = ["ecg_id", "patient_id", "scp_codes", "filename_lr"]
    listing = Listing()
    for _, cells in table_rows(root, _DATABASE, columns):
        header = root / f"{cells['filename_lr']}.hea"
        record = header.stem.removesuffix("_lr")
        codes = re.findall(r"'([^']+)'", cells["scp_codes"])
        classes = {class_of[code] for code in codes if class_of.get(code)}
        if classes != {"NORM"} and classes.isdisjoint(_ISCHAEMIC):
            listing.note("neither normal nor ischaemic, left out", record)
        elif not header.is_file():
            listing.note("ECG file missing, left out", record)
        else:
            listing.rows.append(
                {
                    "ecg": Converted(f"{record}.flac", partial(_write_leads, header)),
                    "record": record,
                    "subject": f"ptbxl-{cells['patient_id'].removesuffix('.0')}",
                    "source": "ptbxl",
                    "split": None,
                    "ischaemia": int(classes != {"NORM"}),
                    **{name: int(name in classes) for name in _ISCHAEMIC},
                }
            )
    if not listing.rows:
        raise UserError(f"{root} holds no PTB-XL record (such as records100/00000/00001_lr.hea)")
    listing.add_splits("ischaemia")
    return listing


def _write_leads(header: Path, out: Path) -> None:
    import wfdb

    try:
        record = wfdb.rdrecord(str(header.with_suffix("")), channel_names=_LEADS)
        whole = record.sig_name == _LEADS
    except (OSError, ValueError, IndexError, TypeError):
        whole = False
    if not whole:
        raise UserError(f"{header} is not a readable record of leads I and II: download it again")
    counts = np.clip(np.round(record.p_signal * _COUNTS_PER_MV), _MISSING + 1, -_MISSING - 1)
    soundfile.write(out, np.nan_to_num(counts, nan=_MISSING).astype(np.int16), round(record.fs))

"""The PhysioNet/CinC Challenge 2016 training sets (Liu et al. 2016), with their annotations."""

import csv
import re
from pathlib import Path

import numpy as np
import soundfile
from scipy.io import loadmat
from scipy.io.matlab import MatReadError

from hsagent.errors import UserError
from hstrainer.manifest.importers.listing import Listing, files_under
from hstrainer.manifest.segment_labels import STATE_NUMBERS, Segment
from hstrainer.manifest.tables import decode_text, read_table

_CAD_SOURCES = ("training-b", "training-e")  # Every abnormal recording in these is CAD.
# The appendix's codes for what its authors heard, which they give for training-b.
_HEARD = {"2": "none", "3": "weak", "4": "strong", "6": "unclear"}
_TIMING = {"2": "systolic", "3": "diastolic", "4": "systolic and diastolic"}
_RECORD = re.compile(r"[a-f]\d{4,5}")


def read_layout(folder: Path) -> Listing:
    """A row for each labelled training record, with its segments and any ECG."""
    labels = _read_references(folder, "REFERENCE.csv")
    qualities = _read_references(folder, "REFERENCE*SQI.csv")
    appendix = _read_appendix(folder)
    states = {path.name.split("_")[0]: path for path in files_under(folder, "*_StateAns.mat")}
    # The `validation` folder repeats training records, so only the training folders count.
    sounds = {
        path.stem: path
        for path in files_under(folder.resolve(), "*.wav")
        if path.parent.name == f"training-{path.stem[0]}"
    }
    listing = Listing()
    for record in sorted(sounds.keys() - labels.keys() - qualities.keys()):
        listing.note("no label in REFERENCE.csv, left out", record)
    for record, (label, *_) in sorted((qualities | labels).items()):
        if record not in sounds:
            listing.note("sound file missing, left out", record)
            continue
        sound, facts = sounds[record], appendix.get(record, {})
        source, abnormal = sound.parent.name, int(label == "1")
        if not facts:
            listing.note("not in the appendix, so taken as a subject of its own", record)
        if record not in states:
            listing.note("no segment labels", record)
        header = sound.with_suffix(".hea")
        has_ecg = header.is_file() and sound.with_suffix(".dat").is_file()
        if source == "training-a" and not has_ecg:
            listing.note("no ECG", record)
        quality = qualities.get(record, [])[1:]
        listing.rows.append(
            {
                "path": sound,
                "subject": f"{record[0]}-{_subject(record, abnormal, facts) or record}",
                "source": source,
                "split": None,
                "quality": quality[0] if quality else None,
                "abnormal": abnormal,
                "cad": abnormal if source in _CAD_SOURCES else None,
                "diagnosis": facts.get("diagnosis"),
                "segments": _read_states(states[record], sound) if record in states else None,
                "ecg": header if has_ecg else None,
                "heard": _coded(facts, "murmurs_(", _HEARD),
                "timing": _coded(facts, "murmur_location_(", _TIMING),
            }
        )
    if not listing.rows:
        raise UserError(f"{folder} holds no training-a to training-f folder with a REFERENCE.csv")
    listing.add_splits("abnormal")
    return listing


def _read_references(folder: Path, pattern: str) -> dict[str, list[str]]:
    """Rows of record, label (1 or -1) and perhaps quality, with no header."""
    found = {}
    for path in files_under(folder.resolve(), pattern):
        if not path.parent.name.startswith("training-"):
            continue
        lines = decode_text(path, path.read_bytes()).splitlines()
        for number, row in enumerate(csv.reader(lines), 1):
            cells = [cell.strip() for cell in row if cell.strip()]
            if not cells:
                continue
            if len(cells) < 2 or not _RECORD.fullmatch(cells[0]) or cells[1] not in ("1", "-1"):
                raise UserError(f"{path}, row {number}: expected a record's name, then 1 or -1")
            found[cells[0]] = cells[1:]
    return found


def _read_appendix(folder: Path) -> dict[str, dict[str, str]]:
    key = "challenge_record_name"
    tables = [read_table(path, [key]) for path in files_under(folder, "*Appendix*training*.csv")]
    return {cells[key]: cells for table in tables for _, cells in table.rows}


def _coded(facts: dict[str, str], heading: str, words: dict[str, str]) -> str | None:
    """The word for an appendix cell's code. The heading goes on to list the codes."""
    return next((words.get(cell) for name, cell in facts.items() if name.startswith(heading)), None)


def _subject(record: str, abnormal: int, facts: dict[str, str]) -> str:
    """The widest group of records that may be one person. Each database marks it differently."""
    original = facts.get("original_record_name", "")
    match record[0]:
        case "a":
            case_number = re.match(r"C\d+", original, re.IGNORECASE)
            return case_number[0].upper() if case_number else ""
        case "b":
            return facts.get("subject_id", "")
        case "e":  # Patients and controls are numbered separately.
            return f"{abnormal}-{facts['#_raw_record']}" if facts.get("#_raw_record") else ""
        case "f":
            return original
    return ""


def _read_states(path: Path, sound: Path) -> list[Segment]:
    """A record's segments. The file lists the sample, from 1, at which each state starts."""
    try:
        info = soundfile.info(sound)
        rows = loadmat(path, simplify_cells=True)["state_ans"]
        marks = [(float(at), str(np.squeeze(name))) for at, name in np.reshape(rows, (-1, 2))]
    except soundfile.SoundFileError:
        raise UserError(f"{sound} is not a readable WAV file: download it again") from None
    except (MatReadError, KeyError, OSError, TypeError, ValueError, IndexError):
        raise UserError(f"{path} is not a readable state annotation: download it again") from None
    starts_s = [min((at - 1) / info.samplerate, info.duration) for at, _ in marks]
    ends_s = [*starts_s[1:], info.duration]
    return [
        Segment(start_s, end_s, STATE_NUMBERS.get(name.strip().casefold(), 0))
        for start_s, end_s, (_, name) in zip(starts_s, ends_s, marks, strict=False)
        if end_s > start_s
    ]

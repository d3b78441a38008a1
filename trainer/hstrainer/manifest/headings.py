"""Recognises a manifest's columns under the headings that people usually give them."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from pathlib import Path

from hsagent.errors import UserError
from hstrainer.manifest.tables import column_name, open_table

_PEOPLE = ("subject", "patient", "participant", "person")
# Two headings from one of these lists are refused, since a wrong choice would spoil every row.
_NEVER_GUESSED = {
    "path": ("path", "file", "filename", "file_name", "filepath", "file_path"),
    "subject": ("subject", "subject_id", "patient", "patient_id"),
}
# In order of preference. "Location" and "ID" are left out: each may mean two things.
_HEADINGS: dict[str, Sequence[str]] = {
    "path": (
        *_NEVER_GUESSED["path"],
        *("audio_file", "audio_path", "sound_file", "wav_file", "recording_file"),
        *("audio", "wav", "recording"),
    ),
    "subject": [who + what for who in _PEOPLE for what in ("", "_id", "_code", "_number", "_no")],
    "source": ("source", "data_source", "dataset", "database", "clinic", "hospital", "facility"),
    "site": ("site", "chest_site", "auscultation_site", "auscultation_location", "valve_area"),
    "visit": ("visit", "visit_id", "visit_number", "visit_no", "exam_id", "encounter_id"),
    "split": ("split", "data_split", "partition"),
    "quality": ("quality", "signal_quality"),
    "timing": ("timing", "murmur_timing"),
    "grade": ("grade", "murmur_grade", "murmur_grading", "levine_grade"),
    "loudest_site": ("loudest_site", "most_audible_location"),
    "ecg": ("ecg", "ecg_file", "ecg_path"),
    "segments": ("segments",),
    "referred": ("referred",),
    "screened_referred": ("screened_referred",),
    "screened_not_referred": ("screened_not_referred",),
}
_AGE_WORDS = {"age", "edad", "idade", "alter"}
_AGE_KINDS = {
    "age_years": "years year yrs yr y anos ans annees jahre",
    "age_months": "months month mths mos mo m meses mois monate",
    "age_weeks": "weeks week wks wk",
    "age_days": "days day d",
    "age_group": "group band category class range bracket",
}
_BESIDE_AGE = {*_PEOPLE, "child", "s", "in", "en", "at", "the", "time", "of", "completed"}
_BESIDE_AGE |= {"visit", "exam", "examination", "recording", "screening"}

# What marks a table's header row. An ECG may stand alone.
KEY_HEADINGS = (*_HEADINGS["path"], *_HEADINGS["ecg"])


def recognised(manifest: Path, columns: Sequence[str], label: str | None = None) -> dict[str, str]:
    """Each column that the trainer reads, by its standard name, with the manifest's heading."""
    found = {}
    free = [column for column in columns if column != label]
    for name, spellings in _HEADINGS.items():
        rivals = [heading for heading in _NEVER_GUESSED.get(name, ()) if heading in columns]
        if len(rivals) > 1 and name not in rivals:
            raise UserError(
                f"{manifest}: {' or '.join(rivals)} could be the {name}; name one '{name}'"
            )
        own = rivals + [c for s in spellings for c in free if "".join(_words(c)) == _joined(s)]
        if name in columns or own:
            found[name] = name if name in columns else own[0]
    for column in free:
        if (age := _age_column(column)) and (age not in found or column == age):
            found[age] = column
    return found


def hints_at_age(column: str) -> bool:
    """Whether a heading speaks of age or birth, readable or not."""
    return bool({*_AGE_WORDS, "ages", "birth", "born", "dob", "birthdate"} & set(_words(column)))


def column_notes(manifest: Path, label: str) -> list[str]:
    """What a user should check before training: the headings interpreted, and those ignored."""
    label = column_name(label)
    with open_table(manifest, KEY_HEADINGS) as (columns, _):
        found = recognised(manifest, columns, label)
    renamed = [f"'{heading}' as {name}" for name, heading in found.items() if heading != name]
    ignored = [f"'{c}'" for c in columns if c not in (*found.values(), label)]
    notes = {"reading": renamed, "training ignores the columns": ignored}
    return [f"{manifest}: {what} {', '.join(which)}." for what, which in notes.items() if which]


def exact_headings(names: Collection[str]) -> list[str]:
    """The usual headings of these standard columns."""
    return [heading for name in names for heading in _HEADINGS.get(name, [name])]


def _age_column(column: str) -> str | None:
    """The standard name of an age column. None for another age, such as a gestational one."""
    words = set(_words(re.sub(r"^(patient|subject)?age(?=[a-z])", r"\1 age ", column)))
    words = {"age" if word in ("patientage", "subjectage") else word for word in words}
    if not words & _AGE_WORDS:
        return None
    rest = words - _AGE_WORDS - _BESIDE_AGE
    if not rest:
        return "age"
    kinds = [name for name, units in _AGE_KINDS.items() if rest & set(units.split())]
    known = {unit for name in kinds for unit in _AGE_KINDS[name].split()}
    if rest <= known and (len(kinds) == 1 or kinds == ["age_years", "age_group"]):
        return kinds[-1]
    return None


def _words(heading: str) -> list[str]:
    letters = unicodedata.normalize("NFKD", heading)
    return re.findall(r"[^\W_]+", "".join(c for c in letters if not unicodedata.combining(c)))


def _joined(spelling: str) -> str:
    return spelling.replace("_", "")

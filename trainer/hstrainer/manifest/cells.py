"""Reads a manifest's subject, split, quality and age cells. `where` is the row, for messages."""

import re
import unicodedata
from collections.abc import Mapping
from functools import lru_cache

from hsagent.errors import UserError
from hsagent.messages.ages import ADULT_FROM_YEARS, OLDEST_YEARS, age_group_of, ages_named_in
from hsagent.messages.assessment import AgeGroup
from hsagent.rules.evidence import Screened
from hstrainer.manifest.labels import is_blank, yes_or_no
from hstrainer.manifest.recording import SPLITS

# Clinics end childhood anywhere from 15 to 21, so there a stated group may differ from ours.
_BORDER_YEARS = 3
# Each with its unit. The first that is filled gives the age.
_AGE_COLUMNS = {"age_years": "y", "age": "y", "age_months": "m", "age_weeks": "w", "age_days": "d"}
_PER_YEAR = {"y": 1, "m": 12, "w": 365.25 / 7, "d": 365.25}
_AGE_PART = (
    r"((?:\d+(?:[.,]\d+)?|[.,]\d+)(?:e[+-]\d\d)?) ?"
    r"(years?|yrs?|y|months?|mths?|mos?|m|weeks?|wks?|w|days?|d)?"
)
_SPLIT_WORDS = {name: name for name in SPLITS} | {
    "training": "train",
    "valid": "val",
    "validation": "val",
    "dev": "val",
    "testing": "test",
}


def parse_subject(where: str, cell: str | None, path_cell: str) -> str:
    """The person's code. A number is the same subject however a spreadsheet formatted it."""
    if cell is None:
        return path_cell.replace("\\", "/")
    text = unicodedata.normalize("NFKC", cell)
    if is_blank(text) or re.fullmatch(r"#[A-Z/0]+[!?]|#+", text):
        raise UserError(f"{where}: subject is '{cell}'. Give each person a code of their own")
    if re.fullmatch(r"\d([.,]\d+)?E\+\d+", text):
        raise UserError(
            f"{where}: a spreadsheet has rounded the subject to {cell}, which can merge people. "
            "Format the column as text and save it again"
        )
    return _whole_number(text)


def _whole_number(text: str) -> str:
    """The digits of 0012, 12.0 or 1,200. Any other text is unchanged."""
    if re.fullmatch(r"\d{1,3}([,. ]\d{3})+", text):
        text = re.sub(r"\D", "", text)
    number = re.fullmatch(r"0*(\d+?)([.,]0+)?", text)
    return number[1] if number else text


def parse_split(where: str, cell: str) -> str:
    """Train, val or test, from any of their usual spellings."""
    if cell.casefold() not in _SPLIT_WORDS:
        raise UserError(
            f"{where}: split is '{cell}'. Write train, val or test in every row, or in none"
        )
    return _SPLIT_WORDS[cell.casefold()]


def parse_quality(where: str, cell: str) -> bool | None:
    """Whether the recording is usable, or None if the cell doesn't say."""
    good = {"good": True, "poor": False, "bad": False}.get(cell.casefold(), yes_or_no(cell))
    if good is None and not is_blank(cell):
        raise UserError(f"{where}: quality is '{cell}'. Write 1 (usable), 0 (too noisy) or nothing")
    return good


def parse_screened(where: str, referred_cell: str, not_referred_cell: str) -> Screened | None:
    """The numbers of exams from which a manifest's diagnosed ones came, if it gives them."""
    if is_blank(referred_cell) and is_blank(not_referred_cell):
        return None
    counts = [_whole_number(cell) for cell in (referred_cell, not_referred_cell)]
    if not all(re.fullmatch(r"[0-9]{1,12}", count) for count in counts):
        raise UserError(
            f"{where}: screened_referred and screened_not_referred are '{referred_cell}' and "
            f"'{not_referred_cell}'. Write a whole number in both, or in neither"
        )
    return Screened(*map(int, counts))


def parse_age(where: str, cells: Mapping[str, str]) -> tuple[float | None, AgeGroup | None]:
    """The age in years and the age group, each None if it is not known. The years decide.

    `cells` has a row's age columns under their standard names.
    """
    group_cell = cells.get("age_group", "")
    stated = _named_group(group_cell)
    column = next((name for name in _AGE_COLUMNS if not is_blank(cells.get(name, ""))), None)
    if column is None:
        return None, stated
    cell = cells[column]
    years = _years_in(cell, column)
    if years is None and column == "age" and (named := _named_group(cell)):
        if stated in (None, named):
            return None, named
    elif years is None or years > OLDEST_YEARS:
        remedy = (
            f"a number from 0 to {OLDEST_YEARS}, such as 0.5 for six months"
            if _AGE_COLUMNS[column] == "y"
            else f"a number of {column.removeprefix('age_')}"
        )
        raise UserError(f"{where}: {column} is '{cell}'. Write {remedy}, or nothing")
    elif stated in (None, age_group_of(years)) or abs(years - ADULT_FROM_YEARS) <= _BORDER_YEARS:
        return years, age_group_of(years)
    raise UserError(f"{where}: {column} is {cell} but age_group is '{group_cell}'. Correct one")


def _years_in(cell: str, column: str) -> float | None:
    """A cell's age in years. Only `age` takes other units than its own, as in "2 y 6 months"."""
    text = unicodedata.normalize("NFKC", cell[:100]).casefold().lstrip("'+")
    if not re.fullmatch(rf"{_AGE_PART}(?:(?<=[a-z]) ?{_AGE_PART})?", text):
        return None
    own, parts = _AGE_COLUMNS[column], re.findall(_AGE_PART, text)
    units = [unit[:1] or own for _, unit in parts]
    if len(set(units)) < len(units) or (column != "age" and units != [own]):
        return None
    numbers = [float(number.replace(",", ".")) for number, _ in parts]
    return sum(number / _PER_YEAR[unit] for number, unit in zip(numbers, units, strict=True))


@lru_cache(maxsize=256)
def _named_group(cell: str) -> AgeGroup | None:
    groups = ages_named_in(cell)
    return groups[0] if len(groups) == 1 else None

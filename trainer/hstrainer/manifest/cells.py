"""Reads a manifest's subject, split, quality and age cells. `where` is the row, for messages."""

import re
import unicodedata
from functools import lru_cache

from hsagent.errors import UserError
from hsagent.messages.ages import ADULT_FROM_YEARS, OLDEST_YEARS, age_group_of, ages_named_in
from hsagent.messages.assessment import AgeGroup
from hsagent.rules.evidence import Screened
from hstrainer.manifest.labels import is_blank, yes_or_no
from hstrainer.manifest.recording import SPLITS

# Clinics end childhood anywhere from 15 to 21, so there a stated group may differ from ours.
_BORDER_YEARS = 3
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
    if cell.casefold() not in _SPLIT_WORDS:
        raise UserError(
            f"{where}: split is '{cell}'. Write train, val or test in every row, or in none"
        )
    return _SPLIT_WORDS[cell.casefold()]


def parse_quality(where: str, cell: str) -> bool | None:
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


def parse_age(where: str, years_cell: str, group_cell: str) -> tuple[float | None, AgeGroup | None]:
    """The age in years and the age group, each None if it is not known. The years decide."""
    stated = _named_group(group_cell)
    if is_blank(years_cell):
        return None, stated
    text = unicodedata.normalize("NFKC", years_cell).casefold().lstrip("'")
    number = re.fullmatch(r"\+?(\d*[.,]?\d+(?:e[+-]\d\d)?) ?(?:y|yrs?|years?)?", text)
    if not number or (years := float(number[1].replace(",", "."))) > OLDEST_YEARS:
        raise UserError(
            f"{where}: age_years is '{years_cell}'. Write a number from 0 to {OLDEST_YEARS}, "
            "such as 0.5 for six months, or nothing"
        )
    group = age_group_of(years)
    if stated not in (None, group) and abs(years - ADULT_FROM_YEARS) > _BORDER_YEARS:
        raise UserError(
            f"{where}: age_years is {years_cell} but age_group is '{group_cell}'. Correct one"
        )
    return years, group


@lru_cache(maxsize=256)
def _named_group(cell: str) -> AgeGroup | None:
    groups = ages_named_in(cell)
    return groups[0] if len(groups) == 1 else None

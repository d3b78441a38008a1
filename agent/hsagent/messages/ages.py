"""Age groups, and how they are read from the free text that older models state them in."""

import math
import re
import unicodedata

from hsagent.messages.assessment import AgeGroup

AGE_GROUPS: tuple[AgeGroup, ...] = ("child", "adult")
ADULT_FROM_YEARS = 18
OLDEST_YEARS = 120

_WORDS: dict[AgeGroup, str] = {
    "child": r"\w*child(?:ren)?(?:'?s)?|pa?ediatri\w*|pa?eds|infant\w*|neonat\w*|newborns?"
    r"|adolescen\w*|teen\w*|kids?|bab(?:y|ies)|toddlers?|pupils?|minors|boys|girls|school.?aged?"
    r"|nin[oa]s|enfants?|criancas?|kinder",
    "adult": r"adult\w*|elderly|geriatri\w*|seniors?|women|men|erwachsene\w*",
}
_EVERYONE = r"\b(?:all|any|every) ages?\b|\b(?:everyone|everybody)\b"
_SPEAKS_OF_AGE = r"\b(?:ages?|aged|years?|yrs?|months?|young\w*|youths?|old|older|students?)\b"
_WHOLE_GROUP = (
    "child|ediatri|kid|minor|adult"  # To leave out newborns is not to leave out children.
)
_DENIED_BEFORE = (
    r"\b(?:non|not|no|never|without|except|excl\w*|other than)\b[\s.-]*"
    r"(?:(?:for|in|on|any|the|use|valid|\w+ed (?:for|in|on)|young|small|those|people|patients) )*$"
)
_DENIED_AFTER = r"\s*(?:(?:are|were) )?(?:excluded|not included)\b"

_AGE = r"(?<![\d.])(\d{1,3})(?!\d)"
_UNIT = r"(?:\s*(years?|yrs?|y|months?|weeks?|days?)\b)?(?: old| of age)?"
_BETWEEN = rf"(?:between {_AGE}{_UNIT} and|{_AGE}{_UNIT}\s*(?:-|to))\s*{_AGE}{_UNIT}"
_BELOW = rf"(?:\b(?:under|below|younger than|less than|up to|u)|<=?|≤)[\s-]*(?:age )?{_AGE}{_UNIT}"
_OR_BELOW = rf"{_AGE}{_UNIT} (?:and|or) (?:under|below|younger|less)"
_ABOVE = rf"(?:\b(?:over|above|older than|at least)|>=?|≥)[\s-]*(?:age )?{_AGE}{_UNIT}"
_OR_ABOVE = rf"{_AGE}{_UNIT}\s*(?:\+|plus|(?:and|or) (?:over|above|older|up|more))"


def age_group_of(years: float) -> AgeGroup:
    return "child" if years < ADULT_FROM_YEARS else "adult"


def ages_named_in(population: str | None) -> tuple[AgeGroup, ...]:
    """The age groups that a format 1 card's `population` stands for.

    Text that says nothing about age means everyone. Text that speaks of age, but not plainly,
    means nobody, so that the model neither refers nor clears someone whom it may not fit.
    """
    text = _plain(population or "")
    named: set[AgeGroup] = set()
    denied: set[AgeGroup] = set()
    for group, words in _WORDS.items():
        for match in re.finditer(rf"\b(?:non)?(?:{words})\b", text):
            if not _is_denied(text, match):
                named.add(group)
            elif re.search(_WHOLE_GROUP, match[0]):
                denied.add(group)
    years = _years_in(text)
    if re.search(_EVERYONE, text):
        groups = set(AGE_GROUPS)
    elif named:
        groups = named
    elif years:
        groups = _groups_covered(*years)
    elif denied or not re.search(_SPEAKS_OF_AGE, text):
        groups = set(AGE_GROUPS)
    else:
        groups = set()
    return tuple(group for group in AGE_GROUPS if group in groups - denied)


def _plain(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text[:500].casefold())
    bare = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return " ".join(re.sub("[\u2010-\u2015_]", "-", bare).split())


def _is_denied(text: str, match: re.Match[str]) -> bool:
    return bool(
        match[0].startswith("non")
        or re.search(_DENIED_BEFORE, text[: match.start()])
        or re.match(_DENIED_AFTER, text[match.end() :])
    )


def _years_in(text: str) -> tuple[float, float] | None:
    """The youngest and the oldest age that the text allows, if it gives any."""

    def years(number: str, unit: str | None) -> float:
        return int(number) / {"m": 12, "w": 52, "d": 365}.get((unit or "y")[0], 1)

    if (match := re.search(_BETWEEN, text)) and not _is_denied(text, match):
        first, unit = (match[1], match[2]) if match[1] else (match[3], match[4])
        return years(first, unit or match[6]), years(match[5], match[6])
    youngest, oldest = 0.0, math.inf
    for pattern in (_BELOW, _OR_BELOW, _ABOVE, _OR_ABOVE):
        for match in re.finditer(pattern, text):
            if (pattern in (_ABOVE, _OR_ABOVE)) != _is_denied(text, match):
                youngest = max(youngest, years(match[1], match[2]))
            else:
                oldest = min(oldest, years(match[1], match[2]))
    return None if (youngest, oldest) == (0, math.inf) else (youngest, oldest)


def _groups_covered(youngest: float, oldest: float) -> set[AgeGroup]:
    """A range that lies across the boundary counts only for a group that it spans most of."""
    covered: dict[AgeGroup, bool] = {
        "child": youngest < ADULT_FROM_YEARS and (oldest < 20 or youngest <= 5),
        "adult": youngest >= ADULT_FROM_YEARS or oldest >= 40,
    }
    return {group for group in AGE_GROUPS if covered[group] and youngest <= oldest}

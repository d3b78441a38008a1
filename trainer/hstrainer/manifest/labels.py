"""Turns a manifest's label cells into 0 and 1, or into class names."""

import logging
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

from hsagent.errors import UserError

log = logging.getLogger(__name__)

_HEALTHY = {"normal", "control", "controls", "healthy"}
_NO = {"0", "-1", "no", "n", "false", "negative", "neg", "absent", "non", "não", "nein", "falsch"}
_NO |= {"faux", "falso"} | _HEALTHY
_YES = {"1", "yes", "y", "true", "positive", "pos", "present", "abnormal", "oui", "sí", "si", "sim"}
_YES |= {"ja", "wahr", "vrai", "verdadero", "verdadeiro"}
_UNLABELLED = {"", "na", "n/a", "#n/a", "nan", "null", "unknown", "?", "-", "\u2013", "\u2014"}


def is_blank(cell: str) -> bool:
    """Whether a cell says nothing, as an empty one, n/a or unknown does."""
    return cell.casefold() in _UNLABELLED


def _word(cell: str) -> str:
    """One spelling for "AS" and "as.", and for 1 as spreadsheets write it: 1.0, 1,00, '1, 1E+00."""
    word = (
        unicodedata.normalize("NFKC", cell)
        .casefold()
        .replace("\u2212", "-")
        .lstrip("'")
        .rstrip(". ")
    )
    if re.fullmatch(r"[+-]?\d{1,6}([.,]\d+)?(e[+-]\d\d)?", word):
        return f"{float(word.replace(',', '.')):g}"
    return word


def yes_or_no(cell: str) -> bool | None:
    """A cell's answer in any of its usual spellings, or None if it is neither."""
    word = _word(cell)
    return True if word in _YES else False if word in _NO else None


def parse_labels(
    column: str, cells: Sequence[tuple[str, str]], classes: Sequence[str] | None = None
) -> list[int | str]:
    """Labels for `cells`, each a (place, text) pair.

    `classes` are a trained model's, empty for a binary one. With None the cells decide.
    """
    spelling = {_word(text): text for _, text in reversed(cells)}
    answers = {yes_or_no(word) for word in spelling}
    others = Counter(_word(text) for _, text in cells if yes_or_no(text) is None)
    # Beside both a yes and a no, any other word is likelier a slip than a class.
    if classes is None and len(spelling) > 2 and len(others) > 1 and not answers >= {True, False}:
        classes = list(spelling.values())
    if classes:
        names = {_word(name): name for name in classes}
        for place, text in cells:
            if _word(text) not in names:
                raise UserError(f"{place}: {column} is '{text}', not one of {', '.join(classes)}")
        return [names[_word(text)] for _, text in cells]

    if len(others) == 1 and True not in answers and _HEALTHY & spelling.keys():
        log.warning("Reading %s '%s' as the positive class.", column, spelling[next(iter(others))])
    elif others:
        rarest = others.most_common()[-1][0]
        place, text = next(cell for cell in cells if _word(cell[1]) == rarest)
        raise UserError(
            f"{place}: {column} is '{text}', which is neither yes nor no. Write 1 or 0, or nothing "
            "if it is not known. For three or more classes, use names other than yes, no, 0 and 1"
        )
    return [int(yes_or_no(text) is not False) for _, text in cells]

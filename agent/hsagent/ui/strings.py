"""The page's words: English, with a translation laid over it."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path

from hsagent.errors import UserError
from hsagent.files.text import read_text

ENGLISH = Path(__file__).with_name("strings.toml")
TRANSLATIONS = Path(__file__).with_name("languages")
# Each in its own words, so that its speakers can find it whatever the page is in.
LANGUAGES = {"en": "English", "es": "Español", "fr": "Français", "pt": "Português", "hi": "हिन्दी"}
_VERSION = 1
# A translation for an earlier release may hold these, which the page no longer shows.
_RETIRED = frozenset(
    [
        "home.start",
        "home.lone",
        "home.lone_saved",
        "home.lone_flagged",
        "outcome.together",
        "slip.age",
        "home.consent",
        "home.no_consent",
        "slip.exam",
        "slip.models",
        "slip.sites",
    ]
)
_PLACEHOLDER = re.compile(r"\{[^{}]*\}")


def load_strings(translation: Path | None = None, language: str = "en") -> dict[str, str]:
    """Text by `table.key`. Raises UserError, naming the key, for a translation with a mistake."""
    strings = _read(ENGLISH)
    if language != "en":
        _lay_over(strings, TRANSLATIONS / f"{language}.toml")
    if translation:
        _lay_over(strings, translation)
    return strings


def say(strings: Mapping[str, str], key: str, **values: object) -> str:
    """A string with its placeholders filled. The values stay text, whatever they hold."""
    return _PLACEHOLDER.sub(lambda found: str(values[found[0][1:-1]]), strings[key])


def sets_language(translation: Path | None) -> bool:
    """Whether a site's own file is a whole language, and not a few words for any language."""
    return translation is not None and "page.language" in _read(translation)


def _lay_over(strings: dict[str, str], translation: Path) -> None:
    for key, text in _read(translation).items():
        if key in _RETIRED:
            continue
        if key not in strings and not key.startswith("label."):
            raise UserError(f"{translation}: the page has no string {key}; compare with {ENGLISH}")
        wanted = set(_PLACEHOLDER.findall(strings.get(key, "")))
        if set(_PLACEHOLDER.findall(text)) != wanted:
            needs = " and ".join(sorted(wanted)) or "no {placeholder}"
            raise UserError(f"{translation}: {key} must hold {needs}, as the English does")
        strings[key] = text
    if strings["page.direction"] not in ("ltr", "rtl"):
        raise UserError(f'{translation}: page.direction must be "ltr" or "rtl"')


def _read(path: Path) -> dict[str, str]:
    try:
        tables = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise UserError(f"{path} is not valid TOML: {error}") from None
    if (version := tables.pop("version", _VERSION)) != _VERSION:
        raise UserError(f"{path} has version {version!r}, and this hsagent reads {_VERSION}")
    strings = {}
    for table, entries in tables.items():
        if not isinstance(entries, dict):
            raise UserError(f"{path}: {table} must stand under a heading such as [exam]")
        for key, text in entries.items():
            if not isinstance(text, str):
                raise UserError(f"{path}: {table}.{key} must be text in quotes")
            if text.strip():  # A blank would leave a button, or a warning, with no words.
                strings[f"{table}.{key}"] = text.strip()
    return strings

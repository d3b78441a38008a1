"""Tells how a text file is encoded, and what to say when it is in a code page that it doesn't name.

A few short labels are too little for any detector to tell one code page from another. So Western
text is read as Windows-1252, and other text is shown to the user in each code page that fits.
"""

import codecs
import logging
import re
from itertools import pairwise
from typing import BinaryIO

from hsagent.errors import UserError

log = logging.getLogger(__name__)

LEGACY = "cp1252"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = {
    "cp1251": "Windows-1251, Cyrillic",
    "gbk": "GBK, Chinese",
    "cp932": "cp932 or Shift JIS, Japanese",
    "cp949": "cp949, Korean",
    "cp950": "Big5, Chinese",
    "cp1250": "Windows-1250, Central European",
    "cp1253": "Windows-1253, Greek",
    "cp1254": "Windows-1254, Turkish",
    "cp1255": "Windows-1255, Hebrew",
    "cp1256": "Windows-1256, Arabic",
    "cp874": "Windows-874, Thai",
    "cp866": "cp866, DOS Cyrillic",
    "cp850": "cp850, DOS Western",
    "mac_roman": "Mac Roman",
}
_LATIN_CODE_PAGES = ("cp1250", "cp1254", "cp850", "mac_roman")
_HIGH = r"[^\0-\x7f\xa0]"
_NOT_WESTERN = re.compile(
    rf"{_HIGH}{{3}}"  # Western accents come one or two at a time,
    rf"|(?<![a-zA-Z0-9]){_HIGH}{{2}}(?![a-zA-Z0-9])"  # and beside plain letters.
    r"|[\udc80-\udcff\u201a\u0192\u2020\u2021\u02c6\u2030\u2039\u02dc\u203a¤¥¦¨¬¯¶\xb8ÐðÞþÝý]"
    r"|[^\W\d_][£³¹¼½¾¿][^\W\d_]"
)


def marked_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, where a file's first bytes show it."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None


def encoding_of(file: BinaryIO) -> str:
    """A file's encoding: what its first bytes show, else UTF-8 if all of it is, else LEGACY."""
    head = file.read(4096)
    if encoding := marked_encoding(head):
        return encoding
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        decoder.decode(head)
        while chunk := file.read(1 << 20):
            decoder.decode(chunk)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        if not head.startswith(codecs.BOM_UTF8):
            return LEGACY
    return "utf-8-sig"


class CodePageCheck:
    """Judges the cells of one file that was read as LEGACY, with surrogate escapes."""

    def __init__(self) -> None:
        self._has_accents = self._is_foreign = False

    def check(self, where: str, cell: str, must_be_exact: bool) -> None:
        """Warns once of each kind of doubt, and refuses foreign text that must be exact."""
        if cell.replace("\xa0", " ").isascii() or (self._is_foreign and not must_be_exact):
            return
        remedy = "the table as CSV UTF-8 or .xlsx"
        if self._is_foreign or not _looks_western(cell):
            self._is_foreign = True
            message = (
                f"{where}: the table is not UTF-8, and does not say its encoding. "
                f"A cell reads {_readings(cell)}. Save {remedy}"
            )
            if must_be_exact:
                raise UserError(message)
            log.warning("%s.", message)
        elif not self._has_accents:
            self._has_accents = True
            guess = f"the table is not UTF-8, so it is read as Windows-1252: '{cell[:40]}'"
            log.warning("%s: %s. If that looks wrong, save %s.", where, guess, remedy)


def _looks_western(text: str) -> bool:
    """Whether `text` is spelt as a Western European language could be."""
    return not _NOT_WESTERN.search(text) and not any(
        before.islower() and after.isupper() and not after.isascii()
        for before, after in pairwise(text)
    )


def _readings(text: str) -> str:
    """What `text` says in the code pages that fit it."""
    data = text.encode(LEGACY, "surrogateescape")
    is_latin = not re.search(rb"[\x80-\xff]{3}", data) and re.search(rb"[a-zA-Z]{2}", data)
    found = []
    for codec, name in {"utf-8": "UTF-8, unlike the rest of the file", **_CODE_PAGES}.items():
        try:
            reading = data.decode(codec).strip()
        except UnicodeDecodeError:
            continue
        fits = codec == "utf-8" or (codec in _LATIN_CODE_PAGES) == bool(is_latin)
        if fits and reading.isprintable() and not re.search("[\u2500-\u25ff]", reading):
            found.append(f"'{reading[:20]}' in {name}")
    return "; ".join(found) or "nothing in any common code page"

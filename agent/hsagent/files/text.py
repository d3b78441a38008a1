"""Reads the small text files that people write, whichever editor saved them."""

import codecs
from pathlib import Path

from hsagent.errors import UserError

MAX_TEXT_BYTES = 1024 * 1024
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    """UTF-8, or what a byte-order mark declares, with every line ending as a line feed."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise UserError(f"can't read {path}: {error.strerror}") from None
    if len(data) > MAX_TEXT_BYTES:
        raise UserError(f"{path} is over 1 MB: is it the right file?")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise UserError(f"{path}, line {line}, is not UTF-8 text: save it as UTF-8") from None
    if "\0" in text:
        raise UserError(f"{path} is not UTF-8 text: save it as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_secret(path: Path) -> str:
    """The one line of a password file. Spaces around it are taken for an editor's."""
    secret = read_text(path).strip()
    if not secret or "\n" in secret:
        raise UserError(f"{path} must hold the password alone, on one line")
    return secret

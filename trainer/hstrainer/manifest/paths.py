"""Finds the files that a manifest names, whichever system it was typed on."""

import os
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path, PureWindowsPath

from hsagent.errors import UserError


def locate(manifest: Path, where: str, cell: str) -> Path:
    """The file that `cell` names. `where` is its place, for messages."""
    text = cell.strip('"')  # Explorer's "Copy as path" adds quotes.
    folder = manifest.absolute().parent
    if os.path.isfile(folder / text):  # noqa: PTH113 (Path.is_file raises on an overlong name)
        return folder / text
    windows = PureWindowsPath(text)
    if windows.drive:
        # The drive isn't here, so the files were copied: look for the path's tail.
        tails = [windows.parts[start:] for start in range(1, len(windows.parts))]
    else:
        tails = [Path(text.replace("\\", "/")).parts]
    for parts in tails:
        if found := _ignoring_case(folder, parts, where):
            return found
    hint = "" if cell.isascii() else ". If those letters look wrong, save the table as CSV UTF-8"
    raise UserError(f"{where}: there is no file '{cell}' (paths start from {folder}){hint}")


def _ignoring_case(path: Path, parts: Sequence[str], where: str) -> Path | None:
    try:
        for part in parts:
            if not (path / part).exists():
                matches = _entries(path, path.stat().st_mtime_ns).get(_plain(part), [])
                if len(matches) > 1:
                    raise UserError(f"{where}: '{part}' could be {' or '.join(matches)}")
                if not matches:
                    return None
                part = matches[0]
            path /= part
    except OSError:
        return None
    return path if path.is_file() else None


@lru_cache(maxsize=64)
def _entries(folder: Path, _changed_ns: int) -> dict[str, list[str]]:
    """A folder's names by their plain spelling, cached since thousands of rows may ask."""
    entries: dict[str, list[str]] = {}
    for entry in sorted(folder.iterdir()):
        entries.setdefault(_plain(entry.name), []).append(entry.name)
    return entries


def _plain(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()

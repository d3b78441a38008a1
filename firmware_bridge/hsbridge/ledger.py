"""Remembers across power cuts which of a watched folder's files have been analysed."""

import os
from pathlib import Path

from hsbridge.stream import SourceError

VERSION = 1


class Ledger:
    """An append-only file of `VERSION KEY` lines. A line torn by a power cut spoils no other."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._keys: set[str] = set()
        try:
            lines = path.read_text(errors="replace").splitlines()
        except (FileNotFoundError, NotADirectoryError):
            lines = []
        except OSError as error:
            raise SourceError(f"can't read {path}: {error.strerror}") from error
        for line in lines:
            version, _, key = line.partition(" ")
            if version == f"v{VERSION}":
                self._keys.add(key)
            elif version[:1] == "v" and version[1:].isdecimal() and key:
                raise SourceError(f"{path} has format {version}, from a newer hsagent: upgrade")

    def __contains__(self, key: str) -> bool:
        return key in self._keys

    def add(self, keys: list[str]) -> None:
        self._keys.update(keys)
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open("a") as file:
                file.write("".join(f"\nv{VERSION} {key}" for key in keys))
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise SourceError(
                f"can't write {self._path} ({error.strerror}), "
                "so files will be analysed again after a restart: free some space"
            ) from error

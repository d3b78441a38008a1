"""Puts a backup's keys back, without letting a revoked kiosk in again."""

import itertools
import zipfile
from pathlib import Path, PurePosixPath

from hsagent.errors import UserError
from hsdashboard.backup.archive import KEYS_PREFIX

KeyFiles = dict[str, tuple[bytes, int]]  # By path within the folder: content and permissions.


def read_keys(archive: zipfile.ZipFile) -> KeyFiles:
    keys = {}
    for entry in archive.infolist():
        if entry.filename.startswith(KEYS_PREFIX) and not entry.is_dir():
            name = entry.filename.removeprefix(KEYS_PREFIX)
            if name.startswith("/") or ".." in PurePosixPath(name).parts:
                raise UserError(f"the backup names a file outside its keys: {entry.filename!r}")
            keys[name] = archive.read(entry), entry.external_attr >> 16 & 0o644 | 0o600
    return keys


def restore_keys(keys: KeyFiles, folder: Path) -> str:
    """Write a backup's keys to their folder, and say in a sentence what was done."""
    if not keys:
        return "The backup holds no keys."
    try:
        own = folder / "ca.key"
        if own.exists() and "ca.key" in keys and own.read_bytes() == keys["ca.key"][0]:
            # The folder knows of later enrolments and revocations, so it only gets what it lacks.
            lost = {n: key for n, key in keys.items() if "/" not in n and not (folder / n).exists()}
            _write(lost, folder)
            return f"{folder} holds the same authority: it was kept, with {len(lost)} files added."
        aside = ""
        if folder.exists() and any(folder.iterdir()):
            names = (folder.with_name(f"{folder.name}.replaced-{n}") for n in itertools.count(1))
            moved = folder.rename(next(name for name in names if not name.exists()))
            aside = f" Those that were there are in {moved}."
        (folder / "kiosks").mkdir(parents=True, exist_ok=True)
        _write(keys, folder)
    except PermissionError as error:
        raise UserError(f"can't write the keys to {error.filename}: run this with sudo") from None
    return f"Restored the keys to {folder}.{aside} Revoke again any kiosk that was revoked since."


def _write(keys: KeyFiles, folder: Path) -> None:
    for name, (content, mode) in keys.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch(0o600)
        path.write_bytes(content)
        path.chmod(mode)

"""The state folder: one agent at a time, and some space held back for when the disk fills."""

import contextlib
import fcntl
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from hsagent.errors import UserError
from hsagent.files.durable import sync_folder

RESERVE_NAME = "reserve"
RESERVE_BYTES = 4 * 1024 * 1024
LOW_DISK_MB = 100.0


@contextlib.contextmanager
def claim(folder: Path) -> Iterator[None]:
    """Lock the folder against other agents. The kernel unlocks it however the process ends."""
    try:
        if not folder.is_dir():
            folder.mkdir(mode=0o700, parents=True)
            sync_folder(folder.parent)
        descriptor = os.open(folder, os.O_RDONLY)
    except OSError as error:
        raise UserError(
            f"can't use {folder} as the state folder ({error.strerror}): "
            "choose another with --state-dir"
        ) from None
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise UserError(
                f"another hsagent is using {folder}: stop it, or choose another --state-dir"
            ) from None
        yield
    finally:
        os.close(descriptor)


def free_mb(folder: Path) -> float | None:
    try:
        return round(shutil.disk_usage(folder).free / 1e6, 1)
    except OSError:
        return None


def hold_reserve(folder: Path) -> None:
    reserve = folder / RESERVE_NAME
    if reserve.exists() or (free_mb(folder) or 0) * 1e6 < 2 * RESERVE_BYTES:
        return
    with contextlib.suppress(OSError), reserve.open("wb", buffering=0) as file:
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(file.fileno(), 0, RESERVE_BYTES)  # Takes space without writing it.
        else:
            file.write(bytes(RESERVE_BYTES))


def release_reserve(folder: Path) -> bool:
    try:
        (folder / RESERVE_NAME).unlink()
    except OSError:
        return False
    return True

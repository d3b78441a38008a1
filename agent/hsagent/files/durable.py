"""File writes that a power cut leaves either done or not begun."""

import os
from collections.abc import Collection
from pathlib import Path


def write_atomically(path: Path, data: bytes) -> None:
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    sync_folder(path.parent)


def sync_folder(folder: Path) -> None:
    """Make the creation, renaming or removal of the folder's files last."""
    if os.name != "posix":
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def delete_all(paths: Collection[Path]) -> None:
    """Delete files for good. If one can't be, the rest still are, and then OSError is raised."""
    faults = []
    for path in paths:
        try:
            path.unlink(missing_ok=True)
        except OSError as error:
            faults.append(error)
    for folder in {path.parent for path in paths if path.parent.exists()}:
        sync_folder(folder)
    if faults:
        raise faults[0]

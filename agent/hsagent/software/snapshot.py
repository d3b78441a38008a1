"""A copy of the state folder, so that a release on trial may change stored formats and still fail.

The old release makes the copy as its last act, and puts it back as its first if it runs again. So
the way back needs none of the new release's code. The caller holds the state folder's lock.
"""

import logging
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from hsagent.files.durable import sync_folder, write_atomically
from hsagent.outbox.journal import Journal, read_changes
from hsagent.outbox.state_folder import RESERVE_NAME

log = logging.getLogger(__name__)

SNAPSHOT_NAME = "before-upgrade"  # systemd/switch-release.sh switches only once it is there.
_SCRATCH_NAME = "before-upgrade.partial"
_MAKER_NAME = ".made-by"
_SOUND_SUFFIXES = (".flac", ".sound")
# These are large, and are replaced or deleted but never rewritten, so a hard link keeps them.
_LINKED_SUFFIXES = (*_SOUND_SUFFIXES, ".tflite", ".whl")


def has_snapshot(state_dir: Path) -> bool:
    """Whether there is one, or what a power cut left of one."""
    return any((state_dir / name).exists() for name in (SNAPSHOT_NAME, _SCRATCH_NAME))


def take_snapshot(state_dir: Path, slot: Path) -> None:
    """Copy the state folder, for the release in `slot`. Raises OSError, having left no copy."""
    scratch = state_dir / _SCRATCH_NAME
    try:
        scratch.mkdir()
        for name in _contents(state_dir):
            source, copy = state_dir / name, scratch / name
            if source.is_symlink() or source.suffix in _LINKED_SUFFIXES:
                os.link(source, copy, follow_symlinks=False)
            elif source.is_dir():
                copy.mkdir()
            elif source.is_file():
                shutil.copy2(source, copy)
                with copy.open("rb") as file:
                    os.fsync(file.fileno())
        _sync_folders(scratch)
        write_atomically(scratch / _MAKER_NAME, slot.name.encode())
        scratch.rename(state_dir / SNAPSHOT_NAME)
        sync_folder(state_dir)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def settle_snapshot(state_dir: Path, slot: Path) -> None:
    """Put a snapshot back if the release in `slot` made it, and then delete it.

    Call it before anything else opens the folder, and never during a trial. It may be cut short at
    any moment and called again.
    """
    snapshot, scratch = state_dir / SNAPSHOT_NAME, state_dir / _SCRATCH_NAME
    shutil.rmtree(scratch, ignore_errors=True)
    if not snapshot.exists():
        return
    maker = snapshot / _MAKER_NAME
    if maker.exists() and maker.read_text() == slot.name:
        _rescue_results(state_dir, snapshot)
        _restore(state_dir, snapshot)
        log.warning("The upgrade did not last, so the stored data is as it was before it.")
    snapshot.rename(scratch)
    sync_folder(state_dir)
    shutil.rmtree(scratch)


def _rescue_results(state_dir: Path, snapshot: Path) -> None:
    """Carry over whatever the new release stored, though it should have screened nobody."""
    journal = Journal(snapshot)
    known = {change.id for change in journal.read() if change and change.is_message}
    added = [
        change
        for path in sorted(state_dir.glob("journal-*.log"))
        for change in read_changes(path)
        if change and (change.kind == "series" or (change.is_message and change.id not in known))
    ]
    if any(change.is_message for change in added):
        journal.append(added)  # The database catches up with its journal when it is next opened.


def _restore(state_dir: Path, snapshot: Path) -> None:
    """It writes no data, so it works on a full card, and no saved file is ever absent."""
    saved = {name: _is_folder(snapshot / name) for name in _contents(snapshot)}
    for name in reversed(list(_contents(state_dir))):
        path = state_dir / name
        if saved.get(name) == _is_folder(path) or path.suffix in _SOUND_SUFFIXES:
            continue  # The sound of a rescued result stays.
        if not _is_folder(path):
            path.unlink()
        elif not any(path.iterdir()):
            path.rmdir()
    link = state_dir / ".restoring"
    for name, is_folder in saved.items():
        if is_folder:
            (state_dir / name).mkdir(exist_ok=True)
        else:
            os.link(snapshot / name, link, follow_symlinks=False)
            link.replace(state_dir / name)
            link.unlink(missing_ok=True)  # Renaming a file onto its own hard link does nothing.
    _sync_folders(state_dir)


def _contents(folder: Path) -> Iterator[Path]:
    """What is in a state folder or a snapshot, from its top, with each folder before its files."""
    for entry in sorted(folder.iterdir()):
        if entry.name not in (SNAPSHOT_NAME, _SCRATCH_NAME, _MAKER_NAME, RESERVE_NAME):
            inside = sorted(entry.rglob("*")) if _is_folder(entry) else []
            yield from (path.relative_to(folder) for path in (entry, *inside))


def _is_folder(path: Path) -> bool:
    return path.is_dir() and not path.is_symlink()


def _sync_folders(top: Path) -> None:
    for folder, _, _ in os.walk(top):
        sync_folder(Path(folder))

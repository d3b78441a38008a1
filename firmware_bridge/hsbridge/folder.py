"""A watched folder, for stethoscopes whose own software exports audio files."""

import hashlib
import os
import threading
import time
from collections import deque
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from hsbridge.files import read_blocks
from hsbridge.files.containers import looks_like_audio, parts_of
from hsbridge.ledger import Ledger
from hsbridge.stream import Emit, LinkChange, RecordingEnd, SourceError

POLL_S = 0.5
# A file is taken when it has stopped changing for SETTLE_S. One that still looks incomplete
# is given until PATIENCE_S, as its writer may only have paused. One whose format has no end
# mark always looks complete, and is given until OPEN_ENDED_S.
SETTLE_S = 2.0
OPEN_ENDED_S = 10.0
PATIENCE_S = 60.0
# Overwriting a file doesn't change its folder's time, so the folder is also listed this often.
RESCAN_S = 10.0

# A file with one of these names gets an answer even if it can't be read. Others must be audio.
SUFFIXES = (
    *(".wav", ".wave", ".flac", ".ogg", ".oga", ".opus", ".mp3", ".aif", ".aiff", ".aifc", ".caf"),
    *(".m4a", ".aac", ".amr", ".awb", ".3gp", ".3gpp", ".3ga", ".webm", ".weba", ".wma"),
)
# Copies in progress, backups and notes.
IGNORED_SUFFIXES = (
    *(".part", ".partial", ".filepart", ".tmp", ".temp", ".crdownload", ".download", ".!sync"),
    *(".bak", "~", ".txt"),
)


@dataclass
class _Waiting:
    stamp: str
    since_s: float
    patience_s: float


class FolderSource:
    """Emits each audio file in a folder once, when it has been written to its end."""

    simulated = False
    finite = False
    can_wait = True

    def __init__(self, folder: Path, state_dir: Path | None) -> None:
        self.name, self._folder = f"folder:{folder}", folder
        self._ledger_path = (
            state_dir / "analysed-files.txt" if state_dir else folder / ".analysed-files.txt"
        )
        self._waiting: dict[str, _Waiting] = {}
        self._seen: dict[str, str] = {}

    def check(self) -> str:
        count = len(self._list())
        Ledger(self._ledger_path)
        return f"watching {self._folder}, which holds {count} audio files"

    def run(self, emit: Emit, stop: threading.Event) -> None:
        ledger = Ledger(self._ledger_path)
        reported, listed_s, listed_ns = None, 0.0, None
        while not stop.is_set():
            changed_ns = self._changed_ns()
            if self._waiting or changed_ns != listed_ns or time.monotonic() - listed_s > RESCAN_S:
                listed_s, listed_ns = time.monotonic(), changed_ns
                try:
                    stamps = self._list()
                    change = LinkChange("connected", f"watching {self._folder}")
                except SourceError as error:
                    stamps, change = {}, LinkChange("fault", str(error))
                if change != reported:
                    emit(reported := change)
                for name in self._settled(stamps, ledger):
                    if not stop.is_set():
                        self._take(name, ledger, emit, stop)
            stop.wait(POLL_S)

    def _changed_ns(self) -> int:
        try:
            return self._folder.stat().st_mtime_ns
        except OSError:
            return 0

    def _list(self) -> dict[str, str]:
        """Each audio file's stamp, oldest file first."""
        found = []
        try:
            for entry in list(os.scandir(self._folder)):
                try:
                    if entry.is_file() and _is_recording(entry):
                        found.append((entry.stat().st_mtime_ns, entry.name, _stamp(entry.stat())))
                except OSError:
                    continue  # Renamed or removed since it was listed.
        except OSError as error:
            raise SourceError(
                f"can't watch {self._folder} ({error.strerror}): create it, or plug its drive in"
            ) from error
        return {name: stamp for _, name, stamp in sorted(found)}

    def _settled(self, stamps: dict[str, str], ledger: Ledger) -> list[str]:
        now_s, waiting = time.monotonic(), {}
        self._seen = {name: stamp for name, stamp in self._seen.items() if name in stamps}
        for name, stamp in stamps.items():
            if self._seen.get(name) == stamp or _key(name, stamp) in ledger:
                self._seen[name] = stamp
            elif (before := self._waiting.get(name)) and before.stamp == stamp:
                waiting[name] = before
            else:
                waiting[name] = _Waiting(stamp, now_s, SETTLE_S)
        self._waiting = waiting
        return [name for name, file in waiting.items() if now_s - file.since_s >= file.patience_s]

    def _take(self, name: str, ledger: Ledger, emit: Emit, stop: threading.Event) -> None:
        path, file = self._folder / name, self._waiting[name]
        keys, error, patience_s = [_key(name, file.stamp)], None, PATIENCE_S
        try:
            # Reading it through first keeps half of a damaged file from being analysed.
            deque(read_blocks(path), maxlen=0)
            if not (last := parts_of(path)[-1]).is_unfinished:
                patience_s = OPEN_ENDED_S if last.is_open_ended else 0
        except (SourceError, OSError) as cause:
            error = str(cause)
        try:
            if _stamp(path.stat()) != file.stamp:
                return
            with path.open("rb") as content:
                keys.append(_key(name, hashlib.file_digest(content, "sha256").hexdigest()))
        except FileNotFoundError:
            return
        except OSError as cause:
            error = f"can't read {path}: {cause.strerror}"
        known = keys[-1] in ledger  # Only its times changed.
        if not known and file.patience_s < patience_s:
            file.patience_s = patience_s
            return
        self._seen[name] = self._waiting.pop(name).stamp
        if known:
            return
        try:
            for event in () if error else read_blocks(path):
                if stop.is_set():
                    return
                emit(event)
        except SourceError as cause:
            error = str(cause)
        emit(RecordingEnd(_storable(name), lambda: ledger.add(keys), error and _storable(error)))


def _is_recording(entry: os.DirEntry[str]) -> bool:
    name = entry.name.lower()
    if name.startswith((".", "~$")) or name.endswith(IGNORED_SUFFIXES):
        return False
    return name.endswith(SUFFIXES) or _holds_audio(entry.path, _stamp(entry.stat()))


@lru_cache(maxsize=4096)
def _holds_audio(path: str, _version: str) -> bool:
    return looks_like_audio(Path(path))


def _stamp(status: os.stat_result) -> str:
    return f"{status.st_size} {status.st_mtime_ns} {status.st_mode}"


def _key(name: str, version: str) -> str:
    """A file's key in the ledger. It is a digest, as file names may hold patients' names."""
    return hashlib.sha256(os.fsencode(f"{name}/{version}")).hexdigest()[:32]


def _storable(text: str) -> str:
    """`text` as valid Unicode, for JSON and SQLite. A file's name can be in any encoding."""
    return os.fsencode(text).decode(errors="replace")

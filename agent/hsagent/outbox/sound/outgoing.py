"""Sound that waits for the dashboard. Each file is one line of JSON, its offer, and then FLAC.

A recording that has to be dropped leaves its first line behind, so that the dashboard is told.
"""

import contextlib
import hashlib
import logging
import threading
from collections.abc import Callable, Collection
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path

from hsagent.files.durable import delete_all, write_atomically
from hsagent.messages.audio import MAX_AUDIO_BYTES, AudioOffer, offer_of
from hsagent.messages.problems import Problems
from hsagent.outbox.state_folder import LOW_DISK_MB, free_mb

log = logging.getLogger(__name__)

_NO_ROOM = "the kiosk's audio.quota_mb was full of sound that it had yet to send"
_DAMAGED = "its file was damaged on the kiosk's SD card"


class Priority(IntEnum):
    FOR_CLINICIAN = 0  # Of an exam that referred or could not be assessed.
    ROUTINE = 1
    UNDECIDED = 2  # Its exam is still under way.
    UNWANTED = 3


@dataclass(slots=True)
class Waiting:
    name: str
    id: str
    exam_id: str | None
    size: int
    dropped: str | None
    priority: Priority = Priority.UNDECIDED


class OutgoingAudio:
    """The queue of recordings to send. Thread-safe. Only deleting raises for a disk's fault."""

    def __init__(self, folder: Path, kiosk: str, quota_mb: float, problems: Problems) -> None:
        self.folder = folder
        self._kiosk = kiosk
        self._quota_bytes = quota_mb * 1e6
        self._problems = problems
        self._lock = threading.RLock()
        self._waiting: dict[str, Waiting] = {}
        self._count = 0
        for path in sorted(folder.glob("[0-9]" * 9 + "-*.sound")):
            self._count = int(path.name[:9])
            try:
                with path.open("rb") as file:
                    offer = AudioOffer.model_validate_json(file.readline())
                entry = Waiting(path.name, offer.id, offer.exam_id, offer.size, offer.dropped)
            except (OSError, ValueError):
                entry = Waiting(path.name, path.stem[10:], None, 0, None)
                self._drop(entry, _DAMAGED)
            self._waiting[entry.id] = entry
        with contextlib.suppress(OSError):
            for torn in folder.glob(".*.partial"):
                torn.unlink()

    @property
    def used_bytes(self) -> int:
        with self._lock:
            return sum(entry.size for entry in self._waiting.values())

    def add(self, offer: AudioOffer, flac: bytes) -> None:
        """Queue a recording. It is not sent until `decide` has given it a priority."""
        with self._lock:
            if offer.id in self._waiting:
                return
            self._count += 1
            name = f"{self._count:09d}-{offer.id}.sound"
            entry = Waiting(name, offer.id, offer.exam_id, offer.size, None)
            try:
                self.folder.mkdir(exist_ok=True)
                if why := offer.dropped or self._find_room(entry):
                    self._drop(entry, why)
                else:
                    write_atomically(self.folder / name, offer.to_json().encode() + b"\n" + flac)
            except OSError as error:
                self._drop(entry, f"the kiosk could not store it ({error.strerror})")
            self._waiting[entry.id] = entry

    def decide(self, priority_of: Callable[[Waiting], Priority]) -> None:
        """Ask about each undecided recording, and delete the unwanted. Raises OSError."""
        with self._lock:
            for entry in self._waiting.values():
                if entry.priority == Priority.UNDECIDED:
                    entry.priority = priority_of(entry)
            self._report()
            self.remove({e.id for e in self._waiting.values() if e.priority == Priority.UNWANTED})

    def done_with(self, result_id: str) -> None:
        """Stop offering a recording, and delete it. If that fails, `decide` tries again."""
        with self._lock, contextlib.suppress(OSError):
            if entry := self._waiting.get(result_id):
                entry.priority = Priority.UNWANTED
                self.remove([result_id])

    def ready(self) -> list[str]:
        """The result IDs whose sound is to be sent, in that order."""
        with self._lock:
            decided = [e for e in self._waiting.values() if e.priority < Priority.UNDECIDED]
            return [entry.id for entry in sorted(decided, key=lambda entry: entry.priority)]

    def has_sound(self, result_id: str) -> bool:
        entry = self._waiting.get(result_id)
        return entry is not None and not entry.dropped

    def read(self, result_id: str) -> tuple[AudioOffer, bytes] | None:
        """The offer and the sound, which is empty if it was dropped."""
        with self._lock:
            if (entry := self._waiting.get(result_id)) is None:
                return None
            if not entry.dropped:
                with contextlib.suppress(OSError, ValueError):
                    line, _, flac = (self.folder / entry.name).read_bytes().partition(b"\n")
                    offer = AudioOffer.model_validate_json(line)
                    if hashlib.sha256(flac).hexdigest() == offer.sha256:
                        return offer.model_copy(update={"kiosk": self._kiosk}), flac
                self._drop(entry, _DAMAGED)
                self._report()
            return self._notice(entry), b""

    def remove(self, ids: Collection[str]) -> None:
        """Delete by the ID of the result or of its exam. Raises OSError."""
        with self._lock:
            doomed = [e for e in self._waiting.values() if e.id in ids or e.exam_id in ids]
            paths = {entry.id: self.folder / entry.name for entry in doomed}
            try:
                delete_all(paths.values())
            finally:
                for result_id, path in paths.items():
                    if not path.exists():
                        del self._waiting[result_id]
                self._report()

    def _find_room(self, new: Waiting) -> str | None:
        """Make room, or return why there is none. Routine sound makes way for an exam's."""
        if new.size > MAX_AUDIO_BYTES:
            return f"it is over the {MAX_AUDIO_BYTES >> 20} MB that a recording may have"
        if (free_mb(self.folder) or 0) < LOW_DISK_MB:
            return "the last of the kiosk's disk is left for results"
        excess = self.used_bytes + new.size - self._quota_bytes
        spare = [e for e in self._waiting.values() if e.priority == Priority.ROUTINE and e.size]
        if excess > (sum(entry.size for entry in spare) if new.exam_id else 0):
            return _NO_ROOM
        for entry in spare:
            if excess > 0:
                excess -= entry.size
                self._drop(entry, _NO_ROOM)
        return None

    def _drop(self, entry: Waiting, why: str) -> None:
        log.warning("the sound of result %s is dropped: %s", entry.id, why)
        entry.size, entry.dropped = 0, why
        with contextlib.suppress(OSError):
            write_atomically(self.folder / entry.name, self._notice(entry).to_json().encode())

    def _notice(self, entry: Waiting) -> AudioOffer:
        empty = offer_of(self._kiosk, entry.id, b"", entry.exam_id)
        return empty.model_copy(update={"dropped": entry.dropped})

    def _report(self) -> None:
        wanted = (e for e in self._waiting.values() if e.priority < Priority.UNDECIDED)
        if reasons := [entry.dropped for entry in wanted if entry.dropped]:
            sentence = f"{len(reasons)} recording(s) will not reach the clinician: {reasons[-1]}"
            self._problems.report("audio_dropped", sentence)
        else:
            self._problems.clear("audio_dropped")

"""What is left of an erased exam: its ID, and for each of its messages a stub with the number."""

import json
import re
from collections.abc import Collection, Iterable
from pathlib import Path

from pydantic import BaseModel

from hsagent.files.durable import write_atomically
from hsagent.outbox.changes import Change

ERASED_NAME = "erased.json"
_KEPT = ("schema", "id", "kiosk", "seq", "series", "recorded_at", "clock", "recorded_as")
_BLANK = {
    "result": {"status": "error"},
    "exam": {"outcome": "could_not_assess", "protocol": "erased"},
}
_ID = re.compile(r'"(?:exam_)?id": ?"([^"]+)"')


class _List(BaseModel):
    version: int = 1
    ids: list[str] = []
    finished: bool = True


class ErasedIds:
    """The IDs of erased exams. They are saved first, so a restart finishes a cut-off erasure."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / ERASED_NAME
        try:
            stored = _List.model_validate_json(self._path.read_bytes())
        except (OSError, ValueError):
            stored = _List()  # The dashboard sees the difference, and sends its own list.
        self.ids = frozenset(stored.ids)
        self.finished = stored.finished

    def save(self, ids: Iterable[str], *, finished: bool) -> None:
        """Add these IDs. Raises OSError."""
        every = self.ids.union(ids)
        listed = _List(ids=sorted(every), finished=finished)
        write_atomically(self._path, listed.model_dump_json().encode())
        self.ids, self.finished = every, finished


def without_person(change: Change, erased: Collection[str]) -> Change:
    """The change itself, or what takes its place if it belongs to an erased exam."""
    # The search spares parsing nearly every line of a long journal.
    if not erased or not any(found in erased for found in _ID.findall(change.payload)):
        return change
    fields = change.fields
    if change.kind == "draft" and change.id in erased:
        return Change.of("discard", id=change.id)
    if not change.is_message or not (change.id in erased or fields.get("exam_id") in erased):
        return change
    stub = {name: fields[name] for name in (*_KEPT, "exam_id", "simulated") if name in fields}
    # Enough for any release to take it as a message, and so to count its number as arrived.
    stub |= _BLANK[change.kind] | {"erased": True, "reason": "Erased.", "findings": {}}
    return Change(change.kind, json.dumps(stub, separators=(",", ":")))


def delete_damaged_copies(folder: Path, traces: Collection[str]) -> None:
    """Delete each set-aside database that holds any of `traces`. It was salvaged at the time."""
    for path in folder.glob("damaged-*.db*"):
        content = path.read_bytes()
        if any(trace.encode() in content for trace in traces):
            path.unlink()

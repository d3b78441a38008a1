"""Lists the sound that is on the disk under a consent that could still be withdrawn."""

import contextlib
from pathlib import Path

from pydantic import BaseModel

from hsagent.files.durable import write_atomically

PROVISIONAL_NAME = "provisional-sound.json"


class _Saved(BaseModel):
    version: int = 1
    exams: dict[str, list[str]] = {}


class ProvisionalSound:
    """Result IDs by exam. Each is saved before its sound, so a power cut leaves none unlisted.

    A disk that refuses the list has no room for sound either, so its faults are not raised.
    """

    def __init__(self, folder: Path) -> None:
        self._path = folder / PROVISIONAL_NAME
        try:
            self.exams = _Saved.model_validate_json(self._path.read_bytes()).exams
        except (OSError, ValueError):
            self.exams = {}

    def add(self, exam_id: str, result_id: str) -> None:
        self.exams.setdefault(exam_id, []).append(result_id)
        self._save()

    def forget(self, exam_id: str) -> None:
        del self.exams[exam_id]
        self._save()

    def _save(self) -> None:
        with contextlib.suppress(OSError):
            if self.exams:
                write_atomically(self._path, _Saved(exams=self.exams).model_dump_json().encode())
            else:
                self._path.unlink(missing_ok=True)

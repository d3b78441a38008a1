"""Erases exams from everything on the kiosk, and goes on trying until it has."""

import threading
from collections.abc import Collection

from hsagent.messages.problems import Problems
from hsagent.outbox.queue import Outbox
from hsagent.outbox.sound.recordings import Recordings
from hsagent.outbox.writer import Unavailable


class Eraser:
    def __init__(self, outbox: Outbox, recordings: Recordings, problems: Problems) -> None:
        self._outbox = outbox
        self._recordings = recordings
        self._problems = problems
        self._lock = threading.Lock()

    def erase(self, ids: Collection[str] = ()) -> str | None:
        """Erase these, and any trace of earlier ones. Returns why that failed, if it did."""
        erased = self._outbox.erased
        with self._lock:
            try:
                if not erased.ids.issuperset(ids):
                    erased.save(ids, finished=False)
                if erased.ids:
                    self._recordings.erase(self._outbox.scrub())
                if not erased.finished:
                    erased.save((), finished=True)
            except (OSError, Unavailable) as error:
                cause = getattr(error, "strerror", None) or "the database can't be written"
                why = f"an exam could not be erased ({cause}): free some space, or check the card"
                self._problems.report("erasure_failed", why)
                return why
            self._problems.clear("erasure_failed")
            return None

    def upkeep(self) -> None:
        if "erasure_failed" in self._problems.current():
            self.erase()

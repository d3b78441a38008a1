"""The outbox: numbers each message, keeps it, and knows which the broker has yet to take."""

import contextlib
import json
import logging
import threading
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from hsagent.messages.problems import Problems
from hsagent.outbox.changes import Change
from hsagent.outbox.database import Database
from hsagent.outbox.recovery import new_series
from hsagent.outbox.tombstones import ErasedIds, delete_damaged_copies, without_person
from hsagent.outbox.writer import DurableWriter, Unavailable

log = logging.getLogger(__name__)

_SERIES_REPORTED = 20


class Progress(NamedTuple):
    series: str
    last_seq: int
    delivered_seq: int


class Outbox:
    """Stores numbered messages and exam drafts, and hands out those that are yet to be sent.

    It is thread-safe. No method raises for a fault of the disk, unless it says so.
    """

    def __init__(self, folder: Path, kiosk: str, problems: Problems) -> None:
        self.kiosk = kiosk
        self.backlog = 0
        self.erased = ErasedIds(folder)
        self._folder = folder
        self._series_ends: dict[str, int] | None = None
        self._lock = threading.RLock()
        self._storage = DurableWriter(folder, problems)
        counter = None
        with contextlib.suppress(Unavailable):
            counter = self._storage.read(lambda database: database.counters().get(kiosk))
        if counter:
            self._series, self._last_seq = counter
        else:
            self._storage.write(self._next_series())
        self._write()

    def add(self, build: Callable[[str, int], Change], *also: Change) -> Change:
        """Store the message that `build(series, seq)` makes, and `also` in the same transaction."""
        with self._lock:
            message = build(self._series, self._last_seq + 1)
            if known := self.find(message.id):
                return known
            return self._number(
                lambda *number: self._unless_erased(build(*number)), *map(self._unless_erased, also)
            )

    def _number(self, build: Callable[[str, int], Change], *also: Change) -> Change:
        message = build(self._series, self._last_seq + 1)
        self._storage.write(message, *also)
        unsaved = self._storage.only_in_memory
        if unsaved and not any(change.kind == "series" for change in unsaved):
            # After a restart the disk would offer this number again. A series that is not on the
            # disk can't be continued, so its numbers are safe to send. It is written together
            # with its first message, as a nearly full disk might take the short change alone.
            self._storage.withdraw(1 + len(also))
            series = self._next_series()
            message = build(self._series, 1)
            self._storage.write(series, message, *also)
        self._last_seq = message.seq
        self._count()
        return message

    def record(self, change: Change) -> None:
        """Save or discard a draft."""
        self._write(self._unless_erased(change))

    def _unless_erased(self, change: Change) -> Change:
        """The change, or its stub if its exam was erased while still under way."""
        return without_person(change, self.erased.ids)

    def scrub(self) -> set[str]:
        """Leave only stubs of all that is erased, and return the IDs of those exams and results.

        Raises OSError or Unavailable.
        """
        with self._lock:
            ids = self.erased.ids
            found = self._storage.read(lambda database: database.belonging_to(ids))
            found += [draft for draft in self.drafts() if draft.id in ids]
            whole = [change for change in found if not change.fields.get("erased")]
            every = {change.id for change in found} | ids
            if whole or not self.erased.finished:
                references = {r for change in whole if (r := change.fields.get("reference"))}
                delete_damaged_copies(self._folder, every | references)
                self._storage.rewrite(
                    self._unless_erased, [self._unless_erased(change) for change in whole]
                )
            return every

    def start_afresh(self) -> None:
        """Leave every series, since a copy of this SD card may be going on with them."""
        with self._lock:
            with contextlib.suppress(Unavailable):
                others = self._storage.read(lambda db: db.counters()).keys() - {self.kiosk}
                self._storage.write(*map(new_series, others))
            self._storage.write(self._next_series())

    def earlier_series(self) -> dict[str, int]:
        """The last number of each series that came before the present one."""
        with self._lock:
            if self._series_ends is None:
                with contextlib.suppress(Unavailable):
                    self._series_ends = self._storage.read(
                        lambda database: database.series_ends(self.kiosk, _SERIES_REPORTED)
                    )
            return {s: last for s, last in (self._series_ends or {}).items() if s != self._series}

    def exams(self) -> Iterator[Change]:
        """The exams, newest first, without the erased. No lock is held between pages."""
        with self._lock:
            page = [message for message in reversed(self._unwritten()[0]) if message.kind == "exam"]
        yield from page
        unwritten, last = {exam.id for exam in page}, None
        with contextlib.suppress(Unavailable):
            while True:
                with self._lock:
                    page = self._storage.read(partial(Database.exams_before, message_id=last))
                if not page:
                    return
                yield from (e for e in page if not (e.id in unwritten or e.fields.get("erased")))
                last = page[-1].id

    def retry(self) -> None:
        """Try again to write what a fault left in memory. Does nothing if there is none."""
        with self._lock:
            self._write()

    def adopt_others(self) -> None:
        """Renumber, as this kiosk's, undelivered messages that were made under another ID.

        The broker lets a kiosk write only its own topics, so they could never leave otherwise.
        """
        with self._lock, contextlib.suppress(Unavailable):
            while not self._storage.not_in_database and (
                others := self._storage.read(lambda db: db.pending(self.kiosk, 100, others=True))
            ):
                log.warning("renumbering %d made under another ID as %s's", len(others), self.kiosk)
                for old in others:
                    self._number(partial(self._renamed, old))

    def _renamed(self, old: Change, series: str, seq: int) -> Change:
        first_id = old.fields.get("recorded_as") or old.fields["kiosk"]
        new = {"kiosk": self.kiosk, "series": series, "seq": seq, "recorded_as": first_id}
        return Change(old.kind, json.dumps(old.fields | new, separators=(",", ":")))

    def is_stored(self, message_id: str) -> bool:
        with self._lock:
            return not any(
                c.is_message and c.id == message_id for c in self._storage.only_in_memory
            )

    def pending(self, limit: int) -> list[Change]:
        """The oldest messages that the broker has not acknowledged."""
        with self._lock:
            held, acknowledged = self._unwritten()
            stored = []
            with contextlib.suppress(Unavailable):
                wanted = limit + len(acknowledged)
                stored = self._storage.read(lambda database: database.pending(self.kiosk, wanted))
            merged = {message.id: message for message in stored + held}
            return [m for m in merged.values() if m.id not in acknowledged][:limit]

    def mark_delivered(self, ids: Sequence[str]) -> None:
        if ids:
            self._write(Change.of("delivered", ids=list(ids)))

    def numbered(self, series: str, first: int, last: int, limit: int) -> list[Change]:
        """The first messages in a range of numbers, delivered or not. Raises Unavailable."""
        with self._lock:
            found = self._storage.read(
                lambda database: database.numbered(self.kiosk, series, first, last, limit)
            )
            found += [
                message
                for message in self._unwritten()[0]
                if message.fields["series"] == series and first <= message.seq <= last
            ]
            return sorted({m.id: m for m in found}.values(), key=lambda m: m.seq)[:limit]

    def drafts(self) -> list[Change]:
        with self._lock:
            drafts = {}
            with contextlib.suppress(Unavailable):
                drafts = {d.id: d for d in self._storage.read(lambda database: database.drafts())}
            for change in self._storage.not_in_database:
                if change.kind == "draft":
                    drafts[change.id] = change
                elif change.kind in ("exam", "discard"):
                    drafts.pop(change.id, None)
            return list(drafts.values())

    def progress(self) -> Progress:
        with self._lock:
            held, acknowledged = self._unwritten()
            waiting = [
                message.seq
                for message in held
                if message.fields["series"] == self._series and message.id not in acknowledged
            ]
            try:
                first = self._storage.read(lambda db: db.first_pending_seq(self._series))
            except Unavailable:
                first = 1
            waiting.append(first or self._last_seq + 1)
            return Progress(self._series, self._last_seq, min(waiting) - 1)

    def close(self) -> list[Change]:
        """Close the files, and return the messages that reached neither disk nor broker."""
        with self._lock:
            self._storage.close()
            acknowledged = self._unwritten()[1]
            unsaved = self._storage.only_in_memory
            return [c for c in unsaved if c.is_message and c.id not in acknowledged]

    def _next_series(self) -> Change:
        """Number from 1 in a new series. The caller writes the change that is returned."""
        change = new_series(self.kiosk)
        self._series, self._last_seq = change.fields["series"], 0
        self._series_ends = None
        return change

    def _write(self, *changes: Change) -> None:
        with self._lock:
            self._storage.write(*changes)
            self._count()

    def find(self, message_id: str, *, or_raise: bool = False) -> Change | None:
        """The message with this ID. With `or_raise`, an unreadable database raises Unavailable."""
        with self._lock:
            held = next((m for m in self._unwritten()[0] if m.id == message_id), None)
            try:
                return self._storage.read(lambda database: database.find(message_id)) or held
            except Unavailable:
                if or_raise and held is None:
                    raise
                return held

    def _unwritten(self) -> tuple[list[Change], set[str]]:
        """The messages and the acknowledgements that the database does not know of yet."""
        changes = self._storage.not_in_database
        acknowledged = {i for c in changes if c.kind == "delivered" for i in c.fields["ids"]}
        return [change for change in changes if change.is_message], acknowledged

    def _count(self) -> None:
        held, acknowledged = self._unwritten()
        stored = 0
        with contextlib.suppress(Unavailable):
            stored = self._storage.read(lambda database: database.backlog())
        self.backlog = max(0, stored + len(held) - len(acknowledged))

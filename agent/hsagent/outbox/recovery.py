"""Brings the database and the journal back into agreement, whichever of them has suffered."""

import contextlib
import itertools
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TypeVar

from hsagent.outbox.changes import Change
from hsagent.outbox.database import DATABASE_NAME, Database
from hsagent.outbox.journal import Journal

UNMARKED = ""  # The database may hold what the journal lacks, so the next opening compares them.
_BATCH = 500
T = TypeVar("T")


def new_series(kiosk: str) -> Change:
    return Change.of("series", kiosk=kiosk, series=uuid.uuid4().hex[:16])


def set_aside(folder: Path) -> Path:
    """Rename a damaged database. It is never deleted: a specialist may get more out of it."""
    names = (folder / f"damaged-{number}.db" for number in itertools.count(1))
    kept = next(name for name in names if not name.exists())
    for suffix in ("-journal", ""):
        with contextlib.suppress(FileNotFoundError):
            (folder / f"{DATABASE_NAME}{suffix}").rename(f"{kept}{suffix}")
    return kept


def reconcile(database: Database, journal: Journal) -> int:
    """Give each what only the other has. Returns how many messages the database lacked."""
    mark = database.journal_mark()
    offset = journal.find(mark)
    if offset is not None and mark == journal.mark():
        return 0
    if offset is None:
        mark = UNMARKED
    restored = 0
    journalled: set[str] = set()
    end_damaged = False
    for batch in _batches(journal.read(offset or 0)):
        changes = [change for change in batch if change]
        for change in batch:
            if change is None or change.is_message or change.kind == "series":
                end_damaged = change is None
        ids = {change.id for change in changes if change.is_message}
        restored += sum(database.find(message_id) is None for message_id in ids)
        journalled |= ids
        database.apply(changes, mark)

    if offset is None:
        for salvaged in _batches(_salvage(journal.path.parent, database)):
            database.apply(salvaged, UNMARKED)
        counters = database.counters()
        if end_damaged and restored:
            # The unreadable lines may have used numbers that nothing else remembers.
            database.apply([new_series(kiosk) for kiosk in counters], UNMARKED)
        for missing in _batches(_unjournalled(database, journalled)):
            journal.append(missing)
    database.apply([], journal.mark())
    return restored


def _salvage(folder: Path, database: Database) -> Iterator[Change]:
    for path in sorted(folder.glob("damaged-*.db")):
        with (
            contextlib.suppress(Exception),  # A damaged file can fail in any way at all.
            contextlib.closing(Database(path, create=False)) as damaged,
        ):
            for message, delivered in damaged.readable():
                if database.find(message.id) is None:
                    yield from _with_delivery(message, delivered)


def _unjournalled(database: Database, journalled: set[str]) -> Iterator[Change]:
    for message, delivered in database.everything():
        if message.id not in journalled:
            yield from _with_delivery(message, delivered)
    yield from database.drafts()
    for kiosk, (series, _) in database.counters().items():
        yield Change.of("series", kiosk=kiosk, series=series)


def _with_delivery(message: Change, delivered: bool) -> Iterator[Change]:
    yield message
    if delivered:
        yield Change.of("delivered", ids=[message.id])


def _batches(items: Iterable[T]) -> Iterator[list[T]]:
    iterator = iter(items)
    while batch := list(itertools.islice(iterator, _BATCH)):
        yield batch

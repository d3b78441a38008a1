"""Writes each change to the journal and the database, and outlasts the failure of either."""

import errno
import logging
import sqlite3
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

from hsagent.messages.problems import Problems
from hsagent.outbox.changes import Change
from hsagent.outbox.database import DATABASE_NAME, Database, is_damage
from hsagent.outbox.journal import Journal
from hsagent.outbox.recovery import UNMARKED, reconcile, set_aside
from hsagent.outbox.state_folder import free_mb, release_reserve

log = logging.getLogger(__name__)
T = TypeVar("T")
_FAULTS = (sqlite3.Error, OSError, UnicodeDecodeError)


class Unavailable(Exception):
    """The database can't be used at present. The cause has been reported as a problem."""


class DurableWriter:
    """Keeps the journal and the database in step, and rebuilds either from the other.

    What can't be written waits in memory, in order, for the next attempt. Not thread-safe.
    """

    def __init__(self, folder: Path, problems: Problems) -> None:
        self._folder = folder
        self._problems = problems
        self._journal = Journal(folder)
        self._database: Database | None = None
        self._inode = 0
        self._closed = False
        self.not_in_journal: list[Change] = []
        self.not_in_database: list[Change] = []

    @property
    def only_in_memory(self) -> list[Change]:
        # Both lists end at the newest change, so the shorter is what they have in common.
        return min(self.not_in_journal, self.not_in_database, key=len)

    def write(self, *changes: Change) -> None:
        """Write these after whatever is still waiting. Reports faults and never raises them."""
        self.not_in_journal += changes
        self.not_in_database += changes
        if self._closed or not (self.not_in_journal or self.not_in_database):
            return
        fault = self._flush()
        if fault and self._made_room(fault):
            fault = self._flush()
        if fault:
            self._report(fault)
        else:
            self._problems.clear("disk_full", "storage_failed")

    def withdraw(self, count: int) -> None:
        """Take back the newest changes, which must be only in memory."""
        del self.not_in_journal[-count:], self.not_in_database[-count:]

    def read(self, query: Callable[[Database], T]) -> T:
        try:
            return self._use(query)
        except _FAULTS as fault:
            if self._made_room(fault):
                return self.read(query)
            self._report(fault)
            raise Unavailable from fault

    def rewrite(self, edit: Callable[[Change], Change], edited: Sequence[Change]) -> None:
        """Edit the whole journal, put `edited` in the database, and leave no trace of the old.

        Raises OSError or Unavailable.
        """
        self.write()
        if self.not_in_journal or self.not_in_database:
            raise Unavailable
        agreed = self._journal.find(self.read(Database.journal_mark)) is not None
        damaged = self._journal.rewrite(edit)
        mark = self._journal.mark() if agreed and not damaged else UNMARKED
        self.read(lambda database: database.apply(edited, mark))
        self.read(Database.compact)

    def close(self) -> None:
        self.write()
        self._disconnect()
        self._closed = True

    def _flush(self) -> Exception | None:
        fault: Exception | None = None
        old_mark, new_mark = None, UNMARKED
        try:
            old_mark = self._use(Database.journal_mark)
        except _FAULTS as error:
            fault = error
        try:
            agreed = old_mark is not None and self._journal.find(old_mark) is not None
            if self.not_in_journal:
                self._journal.append(self.not_in_journal)
                self.not_in_journal = []
            if agreed:
                new_mark = self._journal.mark()
        except OSError as error:
            fault = error
        try:
            if old_mark is not None and self.not_in_database:
                self._use(lambda database: database.apply(self.not_in_database, new_mark))
                self.not_in_database = []
        except _FAULTS as error:
            fault = error
        return fault

    def _made_room(self, fault: Exception) -> bool:
        if released := self._is_full(fault) and release_reserve(self._folder):
            log.warning("the disk is full: using the space that was held in reserve")
        return released

    def _use(self, action: Callable[[Database], T]) -> T:
        if self._closed:
            raise Unavailable
        try:
            return action(self._connected())
        except _FAULTS as error:
            if not is_damage(error):
                raise
            self._disconnect()
            kept = set_aside(self._folder)
            self._problems.report(
                "database_damaged",
                f"the database was damaged ({error}) and is being rebuilt from the journal; "
                f"the old file is kept as {kept}. If this happens again, replace the card",
            )
        return action(self._connected())

    def _connected(self) -> Database:
        path = self._folder / DATABASE_NAME
        if self._database and not (path.exists() and path.stat().st_ino == self._inode):
            self._disconnect()  # Someone removed or replaced the file under us.
        if self._database is None:
            lost = not (path.exists() and path.stat().st_size)
            database, restored = Database(path), 0
            try:
                database.check()
                restored = reconcile(database, self._journal)
            except OSError as error:
                log.warning("can't use %s: %s", self._journal.path, error.strerror)
            except Exception:
                database.close()
                raise
            self._database, self._inode = database, path.stat().st_ino
            if restored:
                log.warning("restored %d results and exams from the journal", restored)
            if lost and restored and "database_damaged" not in self._problems.current():
                self._problems.report(
                    "database_damaged", f"{path} was lost, and was rebuilt from the journal"
                )
            if not self.not_in_database:
                self._problems.clear("disk_full", "storage_failed")
        return self._database

    def _disconnect(self) -> None:
        if self._database:
            self._database.close()
            self._database = None

    def _is_full(self, fault: Exception) -> bool:
        return (
            getattr(fault, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
            or getattr(fault, "sqlite_errorcode", None) == sqlite3.SQLITE_FULL
            or free_mb(self._folder) == 0
        )

    def _report(self, fault: Exception) -> None:
        risk = ". New results are held in memory: keep the power on" if self.only_in_memory else ""
        if self._is_full(fault) or "disk_full" in self._problems.current():
            self._problems.clear("storage_failed")
            self._problems.report(
                "disk_full", f"the disk under {self._folder} is full: free some space{risk}"
            )
        else:
            cause = getattr(fault, "strerror", None) or fault
            self._problems.report(
                "storage_failed",
                f"can't use {self._folder} ({cause}): check its permissions and the card{risk}",
            )

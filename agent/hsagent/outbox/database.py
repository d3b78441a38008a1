"""The kiosk's SQLite database: every message, and whether the broker has it."""

import contextlib
import json
import sqlite3
import zlib
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Any

from hsagent.errors import UserError
from hsagent.outbox.changes import Change

DATABASE_NAME = "kiosk.db"
DATABASE_VERSION = 1
_PAGE_ROWS = 200
_SCHEMA = f"""
BEGIN;
CREATE TABLE messages (
    position INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, kiosk TEXT NOT NULL,
    series TEXT NOT NULL, seq INTEGER NOT NULL, delivered INTEGER NOT NULL DEFAULT 0,
    kind TEXT NOT NULL, checksum INTEGER NOT NULL, payload TEXT NOT NULL);
CREATE INDEX outbox ON messages (position) WHERE NOT delivered;
CREATE INDEX numbers ON messages (series, seq);
CREATE TABLE drafts (id TEXT PRIMARY KEY, checksum INTEGER NOT NULL, payload TEXT NOT NULL);
CREATE TABLE counters (kiosk TEXT PRIMARY KEY, series TEXT NOT NULL, last_seq INTEGER NOT NULL);
CREATE TABLE journal (mark TEXT NOT NULL);
INSERT INTO journal VALUES ('');
PRAGMA user_version = {DATABASE_VERSION};
COMMIT;
"""
_MESSAGE = "kind, checksum, CAST(payload AS BLOB)"


class Damaged(sqlite3.DatabaseError):
    """Damage that SQLite itself did not raise an error for."""


def is_damage(error: Exception) -> bool:
    """Whether the file itself is damaged, and not merely on a full, read-only or failing disk."""
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return isinstance(error, Damaged | UnicodeDecodeError) or code in (
        sqlite3.SQLITE_CORRUPT,
        sqlite3.SQLITE_NOTADB,
        sqlite3.SQLITE_ERROR,  # Our queries are fixed, so a table or column has gone.
    )


class Database:
    """The outbox's queries. Each stored message is checked against its checksum when read."""

    def __init__(self, path: Path, *, create: bool = True) -> None:
        uri = f"{path.absolute().as_uri()}?mode={'rwc' if create else 'rw'}"
        self._sql = sqlite3.connect(uri, uri=True, timeout=10, check_same_thread=False)
        try:
            version = self._value("PRAGMA user_version")
            if not 0 <= version < 256:
                raise Damaged(f"its version reads {version}")
            if version > DATABASE_VERSION:
                raise UserError(
                    f"{path} is a version {version} database, and this release reads version "
                    f"{DATABASE_VERSION}: upgrade hsagent"
                )
            # Not WAL: its shared-memory file can't be made on a full disk, even to read.
            self._sql.execute("PRAGMA journal_mode = TRUNCATE")
            self._sql.execute("PRAGMA synchronous = FULL")
            self._sql.execute("PRAGMA secure_delete = ON")  # A draft holds the reference too.
            self._sql.execute("PRAGMA cache_size = -128")  # kB. Old rows are seldom read again.
            if version == 0 and create:
                self._sql.executescript(_SCHEMA)
        except Exception:
            self._sql.close()
            raise

    def close(self) -> None:
        self._sql.close()

    def check(self) -> None:
        if (verdict := self._value("PRAGMA integrity_check(1)")) != "ok":
            raise Damaged(" ".join(str(verdict).split()))

    def apply(self, changes: Iterable[Change], journal_mark: str) -> None:
        """Apply the changes in one transaction, and note how far into the journal they reach."""
        with self._sql:
            for change in changes:
                self._apply(change)
            self._sql.execute("UPDATE journal SET mark = ?", (journal_mark,))

    def _apply(self, change: Change) -> None:
        run = self._sql.execute
        row = {
            **change.fields,
            "kind": change.kind,
            "payload": change.payload,
            "checksum": zlib.crc32(change.payload.encode()),
        }
        if change.is_message:
            run(
                "INSERT INTO messages (id, kiosk, series, seq, kind, checksum, payload)"
                " VALUES (:id, :kiosk, :series, :seq, :kind, :checksum, :payload)"
                " ON CONFLICT (id) DO UPDATE SET kiosk = :kiosk, series = :series, seq = :seq,"
                " checksum = :checksum, payload = :payload",
                row,
            )
            run("UPDATE counters SET last_seq = max(last_seq, :seq) WHERE series = :series", row)
        if change.kind in ("exam", "discard"):
            run("DELETE FROM drafts WHERE id = :id", row)
        elif change.kind == "draft":
            run(
                "INSERT OR REPLACE INTO drafts SELECT :id, :checksum, :payload"
                " WHERE NOT EXISTS (SELECT 1 FROM messages WHERE id = :id)",
                row,
            )
        elif change.kind == "delivered":
            self._sql.executemany(
                "UPDATE messages SET delivered = 1 WHERE id = ?", [(id_,) for id_ in row["ids"]]
            )
        elif change.kind == "series":
            run(
                "INSERT INTO counters SELECT :kiosk, :series, coalesce(max(seq), 0)"
                " FROM messages WHERE series = :series ON CONFLICT (kiosk) DO UPDATE"
                " SET series = :series, last_seq = excluded.last_seq WHERE series != :series",
                row,
            )

    def journal_mark(self) -> str:
        return str(self._value("SELECT max(mark) FROM journal"))

    def counters(self) -> dict[str, tuple[str, int]]:
        """Each kiosk ID's series and last number."""
        rows = self._sql.execute("SELECT kiosk, series, last_seq FROM counters")
        return {kiosk: (series, last_seq) for kiosk, series, last_seq in rows}

    def backlog(self) -> int:
        return self._value("SELECT count(*) FROM messages WHERE NOT delivered")

    def pending(self, kiosk: str, limit: int, *, others: bool = False) -> list[Change]:
        """The oldest undelivered messages of `kiosk`, or with `others` of every other ID."""
        return self._messages(
            "NOT delivered AND (kiosk != ?) = ? ORDER BY position LIMIT ?", kiosk, others, limit
        )

    def first_pending_seq(self, series: str) -> int | None:
        return self._value(
            "SELECT min(seq) FROM messages INDEXED BY outbox WHERE NOT delivered AND series = ?",
            series,
        )

    def numbered(self, kiosk: str, series: str, first: int, last: int, limit: int) -> list[Change]:
        where = "kiosk = ? AND series = ? AND seq BETWEEN ? AND ? ORDER BY seq LIMIT ?"
        return self._messages(where, kiosk, series, first, last, limit)

    def find(self, message_id: str) -> Change | None:
        return next(iter(self._messages("id = ?", message_id)), None)

    def belonging_to(self, ids: Collection[str]) -> list[Change]:
        """The messages with these IDs, and the results of the exams among them."""
        listed = "IN (SELECT value FROM json_each(?))"
        where = f"id {listed} OR json_extract(payload, '$.exam_id') {listed}"
        return self._messages(where, *[json.dumps(list(ids))] * 2)

    def exams_before(self, message_id: str | None) -> list[Change]:
        """A page of exams, newest first."""
        start = "coalesce((SELECT position FROM messages WHERE id = ?), 1 << 62)"
        where = f"kind = 'exam' AND position < {start} ORDER BY position DESC LIMIT ?"
        return self._messages(where, message_id, _PAGE_ROWS)

    def series_ends(self, kiosk: str, limit: int) -> dict[str, int]:
        """The last number of each of the kiosk's latest series."""
        query = (
            "SELECT series, max(seq) FROM messages WHERE kiosk = ?"
            " GROUP BY series ORDER BY max(position) DESC LIMIT ?"
        )
        return dict(self._sql.execute(query, (kiosk, limit)).fetchall())

    def compact(self) -> None:
        """Write the file afresh: SQLite leaves old copies of rows in its pages' free space."""
        self._sql.execute("VACUUM")

    def drafts(self) -> list[Change]:
        rows = self._sql.execute("SELECT 'draft', checksum, CAST(payload AS BLOB) FROM drafts")
        return [_verified(*row) for row in rows.fetchall()]

    def everything(self) -> Iterator[tuple[Change, bool]]:
        """Each message with whether it was delivered. It holds no lock between pages."""
        position = 0
        while rows := self._sql.execute(
            f"SELECT position, delivered, {_MESSAGE} FROM messages"
            " WHERE position > ? ORDER BY position LIMIT ?",
            (position, _PAGE_ROWS),
        ).fetchall():
            for row in rows:
                yield _verified(*row[2:]), bool(row[1])
            if rows[-1][0] <= position:
                raise Damaged("rows are out of order")
            position = rows[-1][0]

    def readable(self) -> Iterator[tuple[Change, bool]]:
        """As `everything`, but stepping over whatever a damaged file can't give."""
        position, failures = 0, 0
        while failures < 1000:
            try:
                row = self._sql.execute(
                    f"SELECT position, delivered, {_MESSAGE} FROM messages"
                    " WHERE position > ? ORDER BY position LIMIT 1",
                    (position,),
                ).fetchone()
            except (sqlite3.Error, UnicodeDecodeError):
                position, failures = position + 1, failures + 1
                continue
            if row is None:
                return
            position, failures = max(position + 1, row[0]), 0
            with contextlib.suppress(Damaged):
                yield _verified(*row[2:]), bool(row[1])

    def _messages(self, where: str, *values: object) -> list[Change]:
        rows = self._sql.execute(f"SELECT {_MESSAGE} FROM messages WHERE {where}", values)
        return [_verified(*row) for row in rows.fetchall()]

    def _value(self, query: str, *values: object) -> Any:
        return self._sql.execute(query, values).fetchall()[0][0]


def _verified(kind: Any, checksum: int, payload: bytes | None) -> Change:
    # SQLite checks its own structure only: a flipped bit could turn one finding into another.
    if not payload or zlib.crc32(payload) != checksum or kind not in ("result", "exam", "draft"):
        raise Damaged("a stored message does not match its checksum")
    return Change(kind, payload.decode())

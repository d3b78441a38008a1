"""Stores a batch of arrivals in one transaction. Storing it again changes nothing."""

import hashlib
import logging
from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, Engine, delete, select
from sqlalchemy.exc import DataError, DBAPIError, IntegrityError, TimeoutError

from hsagent.messages.commands import Response
from hsagent.messages.exam import Exam
from hsagent.messages.result import Result
from hsagent.messages.telemetry import Health, Status
from hsdashboard.fleet import commands
from hsdashboard.ingest import clocks, gaps, presence
from hsdashboard.ingest.counts import Counts
from hsdashboard.ingest.parsing import Arrival, KioskMessage, parse
from hsdashboard.store.database import storable, upsert
from hsdashboard.store.kiosks import lock_kiosks
from hsdashboard.store.tables import labels, records, set_aside

SET_ASIDE_KEPT = 10_000
SET_ASIDE_BYTES = 64 * 1024

log = logging.getLogger(__name__)


def store_batch(engine: Engine, arrivals: Sequence[Arrival]) -> None:
    """When this returns, every arrival is stored or set aside. Raises if the database is down."""
    try:
        with engine.begin() as connection:
            _store(connection, arrivals)
    except Exception as error:
        bad_value = isinstance(error, DataError | IntegrityError)
        if isinstance(error, DBAPIError | TimeoutError) and not bad_value:
            raise
        # One message that we can't digest must not hold up the fleet's others for ever.
        if len(arrivals) > 1:
            store_batch(engine, arrivals[: len(arrivals) // 2])
            store_batch(engine, arrivals[len(arrivals) // 2 :])
            return
        log.exception("could not store a message on %r", arrivals[0].topic)
        with engine.begin() as connection:
            _set_aside(connection, [(arrivals[0], f"could not be stored: {type(error).__name__}")])


def _store(connection: Connection, arrivals: Sequence[Arrival]) -> None:
    parsed: list[tuple[Arrival, KioskMessage]] = []
    refused = []
    for arrival in arrivals:
        if arrival.topic.endswith(("/status", "/health")) and not arrival.payload:
            continue  # How a retained message is cleared.
        try:
            parsed.append((arrival, parse(arrival)))
        except ValueError as error:
            refused.append((arrival, str(error)))
    if parsed:
        _store_messages(connection, parsed)
    if refused:
        _set_aside(connection, refused)


def _store_messages(connection: Connection, parsed: list[tuple[Arrival, KioskMessage]]) -> None:
    numbered = [(a, m) for a, m in parsed if isinstance(m, Result | Exam)]
    healths = [(a, m) for a, m in parsed if isinstance(m, Health)]
    statuses = [m for _, m in parsed if isinstance(m, Status)]
    counts = Counts()
    # The slow part comes before the locks, so that workers do it side by side.
    for row in _insert_new(connection, numbered):
        counts.add(row, row["recorded_at"])

    lock_kiosks(connection, {message.kiosk for _, message in parsed})
    presence.note_seen(connection, parsed)
    presence.note_statuses(connection, statuses)
    current = presence.note_health(connection, [health for _, health in healths])
    gaps.note_numbers(connection, [message for _, message in numbered], current)
    clocks.correct_times(connection, [*numbered, *healths], counts)
    counts.save(connection)
    commands.make_due(connection, {s.kiosk for s in statuses if s.state == "online"})
    for _, message in parsed:
        if isinstance(message, Response) and (resend := commands.note(connection, message)):
            gaps.note_lost(connection, message.kiosk, resend, message.missing)


def _insert_new(
    connection: Connection, numbered: list[tuple[Arrival, Result | Exam]]
) -> list[dict[str, Any]]:
    """Returns the rows that were not there before. A repeat is known by its id, not its seq."""
    numbered = _without_renamed_repeats(connection, numbered)
    if not numbered:
        return []
    rows = {(m.kiosk, m.id): _row(arrival, m) for arrival, m in reversed(numbered)}
    statement = upsert(connection, records).on_conflict_do_nothing(index_elements=["kiosk", "id"])
    # In one order for all workers, or two that hold the same repeats could deadlock.
    order = {(m.kiosk, m.seq, m.id) for _, m in numbered}
    ordered = [rows[kiosk, record_id] for kiosk, _, record_id in sorted(order)]
    added = connection.execute(statement.returning(records.c.kiosk, records.c.id), ordered).all()
    if seen := sorted({storable(label, 100) for _, m in numbered for label in m.findings}):
        new_labels = upsert(connection, labels).on_conflict_do_nothing()
        connection.execute(new_labels, [{"label": label} for label in seen])
    return [rows[kiosk, record_id] for kiosk, record_id in added]


def _without_renamed_repeats(
    connection: Connection, numbered: list[tuple[Arrival, Result | Exam]]
) -> list[tuple[Arrival, Result | Exam]]:
    """A kiosk that gets a new ID sends again, under that, all that it saw no acknowledgement of."""
    renamed = {(m.recorded_as, m.id) for _, m in numbered if m.recorded_as not in (None, m.kiosk)}
    if not renamed:
        return numbered
    c = records.c
    query = select(c.kiosk, c.id).where(
        c.kiosk.in_({kiosk for kiosk, _ in renamed}), c.id.in_({id_ for _, id_ in renamed})
    )
    known = {(m.kiosk, m.id) for _, m in numbered} | set(map(tuple, connection.execute(query)))
    return [
        (arrival, m)
        for arrival, m in numbered
        if m.recorded_as == m.kiosk or (m.recorded_as, m.id) not in known
    ]


def _row(arrival: Arrival, message: Result | Exam) -> dict[str, Any]:
    row = {
        "kiosk": message.kiosk,
        "id": message.id,
        "simulated": message.simulated,
        "received_at": arrival.at,
        "exam_id": None,
        "reference": None,
        "body": message.to_json(),
        **clocks.first_estimate(message, arrival.at),
    }
    if isinstance(message, Exam):
        reference = storable(message.reference or "").strip().casefold()
        row |= {"kind": "exam", "status": message.outcome, "reference": reference or None}
        assessed, refers = message.outcome != "could_not_assess", message.outcome == "refer"
    else:
        row |= {"kind": "result", "status": message.status, "exam_id": message.exam_id}
        # One site of an exam refers nobody: the exam weighs them all.
        alone = message.status == "ok" and message.exam_id is None
        answers = [f.positive for f in message.findings.values() if alone and f.use == "referral"]
        assessed, refers = bool(answers), any(answers)
    return row | {"assessed": assessed, "review": "new" if refers else None}


def _set_aside(connection: Connection, refused: list[tuple[Arrival, str]]) -> None:
    rows = {}
    for arrival, reason in refused:
        log.warning("set aside a message on %r: %r", arrival.topic[:200], reason[:200])
        digest = hashlib.sha256(arrival.topic.encode() + b"\0" + arrival.payload).hexdigest()
        rows[digest] = {
            "digest": digest,
            "received_at": arrival.at,
            "topic": storable(arrival.topic, 200),
            "reason": storable(reason, 300),
            "size": len(arrival.payload),
            "payload": arrival.payload[:SET_ASIDE_BYTES],
        }
    statement = upsert(connection, set_aside).on_conflict_do_nothing()
    connection.execute(statement, [rows[digest] for digest in sorted(rows)])
    number = set_aside.c.number
    too_old = select(number).order_by(number.desc()).offset(SET_ASIDE_KEPT).limit(1)
    connection.execute(delete(set_aside).where(number <= too_old.scalar_subquery()))

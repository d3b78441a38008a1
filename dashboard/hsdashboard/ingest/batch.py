"""Stores a batch of arrivals in one transaction. Storing it again changes nothing."""

import hashlib
import logging
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, Engine, delete, select
from sqlalchemy.exc import DataError, DBAPIError, IntegrityError, TimeoutError

from hsagent.messages.audio import AudioChunk, AudioOffer
from hsagent.messages.commands import Response
from hsagent.messages.danger import DangerNotice
from hsagent.messages.exam import Exam
from hsagent.messages.result import Result
from hsagent.messages.telemetry import Health, Status
from hsdashboard.fleet import commands, erasure
from hsdashboard.ingest import audio, clocks, clones, danger_notices, gaps, presence, slow_clocks
from hsdashboard.ingest.counts import Counts
from hsdashboard.ingest.new_records import insert_new, whole_of
from hsdashboard.ingest.parsing import Arrival, KioskMessage, Reply, parse
from hsdashboard.store.database import storable, upsert
from hsdashboard.store.kiosks import lock_kiosks
from hsdashboard.store.model_counts import count_exams
from hsdashboard.store.tables import records, set_aside

SET_ASIDE_KEPT = 10_000
SET_ASIDE_BYTES = 64 * 1024

log = logging.getLogger(__name__)


def store_batch(engine: Engine, arrivals: Sequence[Arrival]) -> list[Reply]:
    """Store or set aside every arrival, and return the replies. Raises if the database is down."""
    if not arrivals:
        return []
    try:
        with engine.begin() as connection:
            return _store(connection, arrivals)
    except Exception as error:
        bad_value = isinstance(error, DataError | IntegrityError)
        if isinstance(error, DBAPIError | TimeoutError) and not bad_value:
            raise
        # One message that we can't digest must not hold up the fleet's others for ever.
        if len(arrivals) > 1:
            half = len(arrivals) // 2
            return store_batch(engine, arrivals[:half]) + store_batch(engine, arrivals[half:])
        log.exception("could not store a message on %r", arrivals[0].topic)
        with engine.begin() as connection:
            _set_aside(connection, [(arrivals[0], f"could not be stored: {type(error).__name__}")])
        return []


def read_set_aside_again(engine: Engine) -> None:
    """Store the results and exams that an earlier release set aside, and this one can read."""
    c = set_aside.c
    unread = select(c.number).where(c.reason.startswith("malformed"))
    with engine.connect() as connection:
        numbers = connection.scalars(unread.order_by(c.number)).all()
    for number in numbers:
        with engine.connect() as connection:
            row = connection.execute(select(set_aside).where(c.number == number)).first()
        if row is None or not row.topic.endswith(("/result", "/exam")):
            continue
        # As if retained, since it is no sign of life. As new, for those who poll the API.
        arrival = Arrival(row.topic, row.payload, retained=True)
        try:
            message = parse(arrival)
        except ValueError:
            continue
        store_batch(engine, [arrival])
        stored = select(records.c.id).filter_by(kiosk=message.kiosk, id=getattr(message, "id", ""))
        with engine.begin() as connection:
            connection.execute(delete(set_aside).where(c.number == number, stored.exists()))


def _store(connection: Connection, arrivals: Sequence[Arrival]) -> list[Reply]:
    parsed: list[tuple[Arrival, KioskMessage]] = []
    refused, replies = [], []
    for arrival in arrivals:
        if arrival.topic.endswith(("/status", "/health")) and not arrival.payload:
            continue  # How a retained message is cleared.
        try:
            parsed.append((arrival, parse(arrival)))
        except ValueError as error:
            refused.append((arrival, str(error)))
    if parsed:
        replies += _store_messages(connection, parsed)
    if sound := [(a, m) for a, m in parsed if isinstance(m, AudioOffer | AudioChunk)]:
        receipts, refused_sound = audio.take(connection, sound)
        replies += receipts
        refused += refused_sound
    if refused:
        _set_aside(connection, refused)
    return replies


def _store_messages(
    connection: Connection, parsed: list[tuple[Arrival, KioskMessage]]
) -> list[Reply]:
    kinds: dict[type, list[Any]] = defaultdict(list)
    for pair in parsed:
        kinds[Result if type(pair[1]) is Exam else type(pair[1])].append(pair)
    numbered, healths, notices = kinds[Result], kinds[Health], kinds[DangerNotice]
    ids = {message.kiosk for _, message in parsed}
    statuses = [status for _, status in kinds[Status]]
    counts = Counts()
    # The slow part comes before the locks, so that workers do it side by side.
    added = insert_new(connection, numbered)
    for _, row in added:
        counts.add(row, row["recorded_at"])
    danger_notices.insert_first(connection, notices)

    lock_kiosks(connection, ids)
    danger_notices.apply_latest(connection, notices)
    if exams := [pair for pair in numbered if isinstance(pair[1], Exam)]:
        added = danger_notices.finish(connection, exams, added, counts)
    new = [message for message, _ in added]
    presence.note_seen(connection, parsed)
    presence.note_statuses(connection, statuses)
    current = presence.note_health(connection, [health for _, health in healths])
    for repeat in gaps.note_numbers(connection, [m for _, m in numbered], current, new):
        clones.flag(connection, repeat.kiosk, f"Two different messages have number {repeat.seq}.")
    replies = clones.note_boards(connection, healths)
    clocks.correct_times(connection, [*numbered, *healths], counts)
    slow_clocks.correct(connection, healths, ids, min(a.at for a, _ in parsed), counts)
    counts.save(connection)
    count_exams(connection, [(row["number"], m) for m, row in added if isinstance(m, Exam)])
    commands.make_due(connection, {s.kiosk for s in statuses if s.state == "online"})
    for _, response in kinds[Response]:
        _note_response(connection, response)
    _keep_erased(connection, [message for _, message in numbered], new, notices)
    erasure.compare_lists(connection, current)
    return replies


def _note_response(connection: Connection, response: Response) -> None:
    if resend := commands.note(connection, response):
        said_by = clones.note_resent(connection, response, resend)
        gaps.note_lost(connection, response.kiosk, resend, response.missing, said_by)
    elif response.action == "erase":
        erasure.note_response(connection, response)


def _keep_erased(
    connection: Connection,
    numbered: list[Result | Exam],
    new: list[Result | Exam],
    notices: danger_notices.Notices,
) -> None:
    for stub in (message for message in numbered if message.erased):
        erasure.learn(connection, stub.kiosk, [whole_of(stub)])
    # An erasure may have been committed while these were being inserted.
    wholes = {(message.kiosk, whole_of(message)) for message in new}
    wholes |= {(notice.kiosk, notice.id) for _, notice in notices}
    if late := wholes & erasure.among(connection, {id_ for _, id_ in wholes}):
        erasure.delete_covered(connection, late)


def _set_aside(connection: Connection, refused: list[tuple[Arrival, str]]) -> None:
    rows = {}
    erased = erasure.all_ids(connection)
    for arrival, reason in refused:
        log.warning("set aside a message on %r: %r", arrival.topic[:200], reason[:200])
        # Sound is never kept here, out of reach of its access rules and its retention period.
        withheld = arrival.topic.endswith("/audio") or erasure.mentions(arrival.payload, erased)
        digest = hashlib.sha256(arrival.topic.encode() + b"\0" + arrival.payload).hexdigest()
        rows[digest] = {
            "digest": digest,
            "received_at": arrival.at,
            "topic": storable(arrival.topic, 200),
            "reason": storable(reason, 300),
            "size": len(arrival.payload),
            "payload": b"" if withheld else arrival.payload[:SET_ASIDE_BYTES],
        }
    statement = upsert(connection, set_aside).on_conflict_do_nothing()
    connection.execute(statement, [rows[digest] for digest in sorted(rows)])
    number = set_aside.c.number
    too_old = select(number).order_by(number.desc()).offset(SET_ASIDE_KEPT).limit(1)
    connection.execute(delete(set_aside).where(number <= too_old.scalar_subquery()))

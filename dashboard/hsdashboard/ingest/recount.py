"""Works the counts out again from the stored records, after an upgrade or a new time zone."""

from collections.abc import Iterator, Sequence
from typing import Any
from zoneinfo import ZoneInfo

from sqlalchemy import (
    ColumnElement,
    Connection,
    Row,
    RowMapping,
    bindparam,
    delete,
    func,
    or_,
    select,
    text,
    update,
)

from hsagent.messages.exam import Exam
from hsagent.messages.result import Result
from hsdashboard.ingest.counts import Counts
from hsdashboard.ingest.new_records import columns_of
from hsdashboard.store import programme
from hsdashboard.store.clinical_tables import model_answers, model_counts
from hsdashboard.store.database import take_write_lock
from hsdashboard.store.follow_up import ATTENDED_STATES, stored_for
from hsdashboard.store.model_counts import count_exams, note_diagnosis
from hsdashboard.store.tables import WITHOUT_BODY, installation, records, reviews

_ROWS_AT_ONCE = 5000
_FROM_MESSAGE = (
    "assessed",
    "by_model",
    "danger",
    "urgent",
    "by_rhythm",
    "noise",
    "age_band",
    "sex",
)


def change_time_zone(connection: Connection, zone: ZoneInfo) -> None:
    """Set the programme's zone, and move each record's counts to its day there. Ingest waits."""
    take_write_lock(connection)
    connection.execute(select(installation).with_for_update()).all()
    if (before := programme.time_zone(connection)).key == zone.key:
        return
    if connection.dialect.name == "postgresql":
        connection.execute(text("LOCK TABLE kiosks IN EXCLUSIVE MODE"))
    connection.execute(update(installation).values(time_zone=zone.key))
    for rows in _in_pages(connection, WITHOUT_BODY):
        counts = Counts()
        for row in rows:
            when = row["recorded_at"]
            if programme.day_of(when, before) != programme.day_of(when, zone):
                counts.add(row, when, sign=-1, zone=before)
                counts.add(row, when, zone=zone)
        counts.save(connection)


def fill_new_columns(connection: Connection) -> None:
    """Derive what migration 0004 added, from the messages and follow-ups stored before it."""
    c = records.c
    for table in (model_counts, model_answers):
        connection.execute(delete(table))
    noisy = c.body.regexp_match('"too_noisy": ?true')
    for rows in _in_pages(connection, select(records), or_(c.kind == "exam", c.assessed, noisy)):
        counts, changes, exams = Counts(), [], []
        stored = stored_for(connection, [row["number"] for row in rows])
        for row in rows:
            number, follow_up = row["number"], stored.get(row["number"])
            try:
                message = (Exam if row["kind"] == "exam" else Result).model_validate_json(
                    row["body"]
                )
            except ValueError:
                continue  # One odd message must not keep the database from opening.
            derived = columns_of(message)
            columns = {name: derived[name] for name in _FROM_MESSAGE}
            columns |= _from_follow_up(connection, row, follow_up)
            counts.replace(row, columns)
            changes.append(columns | {"key": number})
            if isinstance(message, Exam):
                exams.append((number, message))
                if follow_up and not columns["is_repeat"]:
                    note_diagnosis(connection, number, message, follow_up.diagnoses)
        if changes:
            connection.execute(update(records).where(c.number == bindparam("key")), changes)
        counts.save(connection)
        count_exams(connection, exams)


def _from_follow_up(
    connection: Connection, row: RowMapping, follow_up: Row[Any] | None
) -> dict[str, Any]:
    attended_on = None
    if row["review"] in ATTENDED_STATES:
        # Nobody was asked for the day, so the first recorded outcome stands for it.
        outcomes = reviews.c.record == row["number"], reviews.c.state.in_(ATTENDED_STATES)
        first = connection.scalar(select(func.min(reviews.c.at)).where(*outcomes))
        attended_on = (first or row["received_at"]).date()
    return {
        "is_repeat": row["review"] == "repeat",
        "diagnoses": " ".join(follow_up.diagnoses if follow_up else ()) or None,
        "attended_on": attended_on,
    }


def _in_pages(
    connection: Connection, query: Any, *where: ColumnElement[bool]
) -> Iterator[Sequence[RowMapping]]:
    query, last = query.where(*where).order_by(records.c.number).limit(_ROWS_AT_ONCE), 0
    while rows := connection.execute(query.where(records.c.number > last)).mappings().all():
        yield rows
        last = rows[-1]["number"]

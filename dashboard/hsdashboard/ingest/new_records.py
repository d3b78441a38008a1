"""Adds results and exams to `records`, but for repeats and those that have been erased."""

from typing import Any

from sqlalchemy import Connection, select

from hsagent.exam.slip_code import searchable
from hsagent.messages.exam import Exam
from hsagent.messages.result import Result
from hsagent.rules import outcome
from hsdashboard.fleet import erasure
from hsdashboard.ingest import clocks
from hsdashboard.ingest.parsing import Arrival
from hsdashboard.store.database import storable, upsert, upsert_many
from hsdashboard.store.tables import labels, records


def insert_new(
    connection: Connection, numbered: list[tuple[Arrival, Result | Exam]]
) -> list[tuple[Result | Exam, dict[str, Any]]]:
    """Returns those that were not there before, with their rows. A repeat is known by its id."""
    numbered = _without_erased(connection, _without_renamed_repeats(connection, numbered))
    if not numbered:
        return []
    rows = {(m.kiosk, m.id): (m, _row(arrival, m)) for arrival, m in reversed(numbered)}
    # In one order for all workers, or two that hold the same repeats could deadlock.
    order = sorted((m.kiosk, m.seq, m.id) for m, _ in rows.values())
    ordered = [rows[kiosk, record_id][1] for kiosk, _, record_id in order]
    statement, values = upsert_many(connection, records, ordered)
    statement = statement.on_conflict_do_nothing(index_elements=["kiosk", "id"])
    added = connection.execute(statement.returning(records.c.kiosk, records.c.id), values).all()
    if seen := sorted({label for _, m in numbered for label in m.findings}):
        new_labels = upsert(connection, labels).on_conflict_do_nothing()
        connection.execute(new_labels, [{"label": storable(label, 100)} for label in seen])
    return [rows[kiosk, record_id] for kiosk, record_id in added]


def whole_of(message: Result | Exam) -> str:
    """The ID under which a message is erased: its exam's, or else its own."""
    return message.id if isinstance(message, Exam) else message.exam_id or message.id


def _without_erased(
    connection: Connection, numbered: list[tuple[Arrival, Result | Exam]]
) -> list[tuple[Arrival, Result | Exam]]:
    erased = erasure.among(connection, {whole_of(message) for _, message in numbered})
    return [
        (arrival, m)
        for arrival, m in numbered
        if not m.erased
        and not (erased and erased & {(m.kiosk, whole_of(m)), (m.recorded_as, whole_of(m))})
    ]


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
        "body": arrival.payload.decode(),
        **clocks.first_estimate(message, arrival.at),
    }
    return row | (_exam_columns(message) if isinstance(message, Exam) else _result_columns(message))


def _exam_columns(exam: Exam) -> dict[str, Any]:
    causes = outcome.referred_by(exam)
    return {
        "kind": "exam",
        "status": exam.outcome,
        "exam_id": None,
        "reference": storable(exam.reference or "").strip().casefold() or None,
        "code": searchable(exam.code or "") or None,
        "assessed": outcome.sound_outcome(exam) != "could_not_assess",
        "review": "new" if causes else None,
        "by_model": "model" in causes,
        "danger": "danger_sign" in causes,
        "urgent": exam.urgent,
        "consent": exam.consent,
    }


def _result_columns(result: Result) -> dict[str, Any]:
    assessed = outcome.result_assessed(result)
    refers = assessed and outcome.result_refers(result)
    return {
        "kind": "result",
        "status": result.status,
        "exam_id": result.exam_id,
        "reference": None,
        "code": None,
        "assessed": assessed,
        "review": "new" if refers else None,
        "by_model": refers,
        "danger": False,
        "urgent": False,
        "consent": False,
    }

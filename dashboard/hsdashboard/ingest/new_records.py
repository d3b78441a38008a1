"""Adds results and exams to `records`, but for repeats and those that have been erased."""

from typing import Any, NamedTuple

from sqlalchemy import Connection, select

from hsagent.exam.slip_code import searchable
from hsagent.messages.exam import Exam
from hsagent.messages.result import Result
from hsagent.rules import outcome
from hsagent.rules.noise import NOISE_ADVICE
from hsdashboard.fleet import erasure
from hsdashboard.ingest import clocks
from hsdashboard.ingest.parsing import Arrival
from hsdashboard.store.database import storable, upsert, upsert_many
from hsdashboard.store.measures import age_band_of
from hsdashboard.store.tables import labels, records


class NewRecord(NamedTuple):
    message: Result | Exam
    row: dict[str, Any]  # Of `records`.


def insert_new(
    connection: Connection, numbered: list[tuple[Arrival, Result | Exam]]
) -> list[NewRecord]:
    """Insert results and exams, and return those that are new. A repeat is known by its id."""
    numbered = _without_erased(connection, _without_renamed_repeats(connection, numbered))
    if not numbered:
        return []
    rows = {(m.kiosk, m.id): NewRecord(m, row_of(arrival, m)) for arrival, m in reversed(numbered)}
    # In one order for all workers, or two that hold the same repeats could deadlock.
    order = sorted((m.kiosk, m.seq, m.id) for m, _ in rows.values())
    ordered = [rows[kiosk, record_id][1] for kiosk, _, record_id in order]
    statement, values = upsert_many(connection, records, ordered)
    statement = statement.on_conflict_do_nothing(index_elements=["kiosk", "id"])
    c = records.c
    added = connection.execute(statement.returning(c.kiosk, c.id, c.number), values).all()
    if seen := sorted({label for _, m in numbered for label in m.findings}):
        new_labels = upsert(connection, labels).on_conflict_do_nothing()
        connection.execute(new_labels, [{"label": storable(label, 100)} for label in seen])
    for kiosk, record_id, number in added:
        rows[kiosk, record_id].row["number"] = number
    return [rows[kiosk, record_id] for kiosk, record_id, _ in added]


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
    """Drop what is already stored under a kiosk's earlier ID.

    A kiosk that gets a new ID sends again, under that, all that it saw no acknowledgement of.
    """
    renamed = {(m.recorded_as, m.id) for _, m in numbered if m.recorded_as not in (None, m.kiosk)}
    if not renamed:
        return numbered
    c = records.c
    query = select(c.kiosk, c.id).where(
        c.under_way.is_(None),
        c.kiosk.in_({kiosk for kiosk, _ in renamed}),
        c.id.in_({id_ for _, id_ in renamed}),
    )
    known = {(m.kiosk, m.id) for _, m in numbered} | set(map(tuple, connection.execute(query)))
    return [
        (arrival, m)
        for arrival, m in numbered
        if m.recorded_as == m.kiosk or (m.recorded_as, m.id) not in known
    ]


def row_of(arrival: Arrival, message: Result | Exam) -> dict[str, Any]:
    row = {
        "kiosk": message.kiosk,
        "id": message.id,
        "simulated": message.simulated,
        "received_at": arrival.at,
        "body": arrival.payload.decode(),
        **clocks.first_estimate(message, arrival.at),
    }
    return row | columns_of(message)


def columns_of(message: Result | Exam) -> dict[str, Any]:
    """The columns of `records` that are there to be searched and counted."""
    return _exam_columns(message) if isinstance(message, Exam) else _result_columns(message)


def noise_named(noise: str | None) -> str:
    """A cause that this release has advice for. A newer kiosk may name others."""
    return noise if noise in NOISE_ADVICE else "fan"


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
        "by_rhythm": "rhythm" in causes,
        "noise": noise_named(exam.noise) if exam.fault == "too_noisy" else None,
        "age_band": age_band_of(exam.age_years, exam.age_group),
        "sex": exam.sex or "unknown",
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
        "by_rhythm": False,
        "noise": noise_named(result.noise) if result.too_noisy else None,
        "age_band": age_band_of(None, result.age_group) if assessed else None,
        "sex": "unknown" if assessed else None,
    }

"""Shows a danger sign as a referral while its exam is still under way.

A kiosk's notice becomes a row of `records` that is marked `under_way` and counts towards nothing.
The finished exam then takes that row over, so its link and its follow-up stay.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from sqlalchemy import Connection, RowMapping, delete, select, true, update

from hsagent.messages.danger import DangerNotice
from hsagent.messages.exam import Exam
from hsdashboard.fleet import erasure
from hsdashboard.ingest.counts import Counts
from hsdashboard.ingest.new_records import NewRecord, row_of
from hsdashboard.ingest.parsing import Arrival
from hsdashboard.store.alert_tables import alerts_sent, opened_referrals
from hsdashboard.store.clinical_tables import follow_ups
from hsdashboard.store.database import one_of, upsert
from hsdashboard.store.follow_up import stored_for
from hsdashboard.store.kiosks import lock_kiosks
from hsdashboard.store.model_counts import note_diagnosis
from hsdashboard.store.tables import records

Notices = Sequence[tuple[Arrival, DangerNotice]]
_UNDER_WAY = select(records).where(records.c.under_way == true())


def insert_first(connection: Connection, notices: Notices) -> None:
    """Give each noticed exam a row, unless it has one. Like any insert, before the locks."""
    c = records.c
    for arrival, notice in sorted(notices, key=lambda pair: (pair[1].kiosk, pair[1].id)):
        row = _row(arrival, notice)
        # By its code, since the kiosk may have been given a new ID since.
        same = select(c.number).where(c.code.is_not(None), c.code == row["code"], c.id == notice.id)
        if not connection.scalar(same) and not erasure.find(connection, notice.kiosk, notice.id):
            statement = upsert(connection, records).on_conflict_do_nothing()
            connection.execute(statement, row | {"noticed_at": arrival.at})


def apply_latest(connection: Connection, notices: Notices) -> None:
    """Let each later notice correct an earlier one. The caller holds the kiosks' locks."""
    for arrival, notice in notices:
        this = _UNDER_WAY.filter_by(kiosk=notice.kiosk, id=notice.id)
        if before := connection.execute(this).mappings().first():
            old, new = Exam.model_validate_json(before["body"]).clock, notice.clock
            if not (old and new) or old.boot_id != new.boot_id or old.monotonic_s < new.monotonic_s:
                _take_over(connection, before, _row(arrival, notice))


def finish(
    connection: Connection,
    exams: Sequence[tuple[Arrival, Exam]],
    added: list[NewRecord],
    counts: Counts,
) -> list[NewRecord]:
    """Put finished exams in their notices' rows. Returns `added` with those exams in it."""
    waiting = {
        (row["kiosk"], row["id"]): row
        for row in connection.execute(
            _UNDER_WAY.where(one_of(connection, records.c.id, {exam.id for _, exam in exams}))
        ).mappings()
    }
    for arrival, exam in exams:
        noticed_as = exam.kiosk if (exam.kiosk, exam.id) in waiting else exam.recorded_as
        if exam.erased or not (before := waiting.pop((noticed_as, exam.id), None)):
            continue
        if noticed_as != exam.kiosk:
            lock_kiosks(connection, [before["kiosk"]])
            if not (own := [n for n in added if n.message.id == exam.id]):
                continue
            added = [new for new in added if new not in own]
            _follow_renaming(connection, before, own[0].row, counts)
        row = _take_over(connection, before, row_of(arrival, exam) | {"under_way": None})
        counts.add(row, row["recorded_at"])
        if row["diagnoses"] and not row["is_repeat"]:
            note_diagnosis(connection, row["number"], exam, row["diagnoses"].split())
        added = [*added, NewRecord(exam, row)]
    return added


def _row(arrival: Arrival, notice: DangerNotice) -> dict[str, Any]:
    stamp = {name: getattr(notice, name) for name in ("id", "kiosk", "recorded_at", "clock")}
    # It has no number yet. None is shown or exported until the exam has ended.
    exam = Exam.model_validate(dict(notice.exam) | stamp | {"seq": 1})
    row = row_of(arrival, exam) | {"body": exam.to_json(), "under_way": True}
    return row if exam.danger_signs else row | {"review": None}


def _take_over(connection: Connection, before: RowMapping, row: dict[str, Any]) -> dict[str, Any]:
    """Write a newer message over a notice, and keep what clinicians have recorded."""
    number = before["number"]
    stored = stored_for(connection, [number]).get(number)
    state = before["review"] or (stored and stored.state)
    if row["review"]:
        row = row | {"review": state or "new"}
    if stored:
        unreferred_state = None if row["review"] or state == "new" else state
        this = update(follow_ups).where(follow_ups.c.record == number)
        connection.execute(this.values(state=unreferred_state))
        if stored.reference is not None:
            row = row | {"reference": before["reference"]}
    connection.execute(update(records).where(records.c.number == number).values(row))
    return {**before, **row}


def _follow_renaming(
    connection: Connection, notice: RowMapping, inserted: Mapping[str, Any], counts: Counts
) -> None:
    """Undo the insertion of an exam that came under a new kiosk ID, and move its alerts there."""
    connection.execute(delete(records).where(records.c.number == inserted["number"]))
    counts.add(inserted, inserted["recorded_at"], sign=-1)
    for table in (alerts_sent, opened_referrals):
        theirs = update(table).filter_by(kiosk=notice["kiosk"], id=notice["id"])
        connection.execute(theirs.values(kiosk=inserted["kiosk"]))

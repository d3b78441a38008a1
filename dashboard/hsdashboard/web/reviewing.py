"""Saves a review. Only what its author changed is written, and never over a newer change."""

from datetime import date
from typing import Any

from sqlalchemy import Connection, insert, update

from hsagent.errors import UserError
from hsagent.messages.exam import Exam
from hsdashboard.ingest.counts import Counts
from hsdashboard.reports.records import Record
from hsdashboard.store import programme
from hsdashboard.store.clinical_tables import follow_ups
from hsdashboard.store.database import save_rows
from hsdashboard.store.follow_up import ATTENDED_STATES, FollowUp
from hsdashboard.store.model_counts import note_diagnosis
from hsdashboard.store.tables import WITHOUT_BODY, now, records, reviews

Changes = dict[str, Any]

# A change to one of these was made in view of the others.
VERDICT = frozenset({"state", "diagnoses", "basis"})
REFERRAL_ONLY = ("owner", "due_on", "attended_on")


def changes_between(before: FollowUp, after: FollowUp) -> Changes:
    return {name: value for name, value in after if value != getattr(before, name)}


def clashes(seen: FollowUp, edits: Changes, present: FollowUp) -> Changes:
    """The edits that would undo what someone else has saved since the form showed `seen`."""
    theirs = set(changes_between(seen, present))
    if seen.state in (None, "new") and present.state == "reviewed":
        theirs.discard("state")  # They only began the review, and any outcome carries it on.
    if theirs & VERDICT:
        theirs |= VERDICT
    ours = changes_between(present, present.model_copy(update=edits))
    return {name: value for name, value in ours.items() if name in theirs}


def settled(record: Record, edits: Changes, has_note: bool, author: str) -> FollowUp:
    """The follow-up with these edits, and with the state and owner that follow from them."""
    before = record.follow_up
    after = before.model_copy(update=edits)
    implied: Changes = {}
    if after.diagnoses:
        if "none" in after.diagnoses and len(after.diagnoses) > 1:
            raise UserError("choose either a disease or “No heart disease”, not both")
        if not after.basis:
            raise UserError("say what the diagnosis rests on: echo, angiography or examination")
        state = "not_confirmed" if after.diagnoses == ("none",) else "confirmed"
        chosen = edits.get("state", state)
        if chosen not in (state, "repeat") and (chosen != "reviewed" or "diagnoses" not in edits):
            raise UserError("that state contradicts the diagnosis: change or clear one of them")
        implied["state"] = "repeat" if after.state == "repeat" else state
    elif "basis" in edits and after.basis:
        raise UserError("choose the diagnosis that this is the basis of")
    else:
        implied["basis"] = None
        looked_at = after.state in (None, "new") and (
            has_note or edits.keys() & {"heard", "attended_on"}
        )
        withdrawn = bool(before.diagnoses) and after.state != "repeat"
        if "state" not in edits and (looked_at or withdrawn):
            implied["state"] = "reviewed"
    if record.review and not after.owner and "owner" not in edits and (edits or has_note):
        implied["owner"] = author
    after = after.model_copy(update=implied)
    if record.review:
        return after.model_copy(update={"attended_on": _attended_on(record, after, edits)})
    return after


def _attended_on(record: Record, after: FollowUp, edits: Changes) -> date | None:
    """The day on which the person was seen. An outcome without one means today."""
    today = programme.today(record.zone)
    if typed := edits.get("attended_on"):
        screened_on = programme.day_of(record.recorded_at, record.zone)
        if typed > today or (typed < screened_on and record.time_source != "unknown"):
            raise UserError(f"the person must have been seen between {screened_on} and today")
        if after.state == "did_not_attend":
            raise UserError("someone who did not attend was not seen: clear the date or the state")
        return typed
    if after.state in ATTENDED_STATES:
        return after.attended_on or today
    withdrawn = record.follow_up.state in ATTENDED_STATES and after.state != "repeat"
    return None if withdrawn or after.state == "did_not_attend" else after.attended_on


def save(connection: Connection, record: Record, after: FollowUp, note: str, author: str) -> None:
    """Write the follow-up and its entry in the history. The caller holds the kiosk's lock."""
    changes = changes_between(record.follow_up, after)
    if not changes and not note:
        return
    columns: Changes = {name: changes[name] for name in REFERRAL_ONLY if name in changes}
    columns |= {
        "is_repeat": after.state == "repeat",
        "diagnoses": " ".join(after.diagnoses) or None,
    }
    if "reference" in changes:
        columns["reference"] = (after.reference or "").casefold() or None
    if record.review:
        columns["review"] = after.state
    _update_record(connection, record.number, columns)

    row = after.model_dump(mode="json", include={"heard", "diagnoses", "basis"})
    row |= {"record": record.number, "state": None if record.review else after.state}
    row["reference"] = None
    if isinstance(exam := record.message, Exam):
        row["reference"] = None if after.reference == exam.reference else after.reference or ""
        counted = () if after.state == "repeat" or record.under_way else after.diagnoses
        note_diagnosis(connection, record.number, exam, counted)
    save_rows(connection, follow_ups, [row])

    entry = {"record": record.number, "user_name": author, "at": now(), "note": note}
    entry["changes"] = after.model_dump(mode="json", include=changes.keys() - {"state"})
    connection.execute(insert(reviews).values(state=after.state or "", **entry))


def _update_record(connection: Connection, number: int, columns: Changes) -> None:
    """Change a record's columns, and the counts that follow from them."""
    this = records.c.number == number
    before = dict(connection.execute(WITHOUT_BODY.where(this)).mappings().one())
    connection.execute(update(records).where(this).values(columns))
    counts = Counts()
    counts.replace(before, columns)
    counts.save(connection)

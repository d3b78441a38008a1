"""Results, exams or referrals as CSV, streamed in flat memory."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from sqlalchemy import Engine, select

from hsagent.files.spreadsheet import safe_cell
from hsagent.messages.exam import Exam
from hsagent.rules.outcome import referred_by
from hsdashboard.reports.records import Filters, Listing, Record, find
from hsdashboard.store.database import storable
from hsdashboard.store.diagnoses import REVIEWS
from hsdashboard.store.districts import Visible
from hsdashboard.store.tables import labels

_FIRST = ("kiosk", "id", "seq", "recorded_at", "time_source", "received_at", "simulated")
COLUMNS: dict[Listing, tuple[str, ...]] = {
    "results": ("exam_id", "site", "status", "reason", "duration_s", "usable_s", "recording"),
    "exams": ("reference", "age_group", "protocol", "outcome", "reason", "interrupted"),
    "referrals": ("reference", "age_group", "recording"),
}
FINDING_COLUMNS = ("probability", "threshold", "positive", "class", "use", "model")
_SOUND_COLUMNS = ("timing", "loudness", "loudest_site")
_PERSON = ("code", "age_years", "sex", "consent", "danger_signs", "referred_by", "urgent")
_FOLLOW_UP = ("owner", "due_on", "heard", "diagnoses", "basis")
_LATER = {"results": ("too_noisy", "noise"), "exams": ("fault", "noise", "attended_on")}


def csv_chunks(
    engine: Engine, listing: Listing, filters: Filters, visible: Visible = None
) -> Iterator[str]:
    """A row for each record, with a group of columns for each label that the fleet has used."""
    with engine.connect() as connection:
        known = sorted(connection.scalars(select(labels.c.label)))
    columns = (*_FIRST, *COLUMNS[listing], "heart_rate_bpm", "review", "review_text", "rhythm")
    columns += ("practice",) if listing == "results" else _PERSON + _FOLLOW_UP
    later = _LATER.get(listing, ("attended_on",))  # Last, so that no column moves.
    by_label = [(label, part) for label in known for part in FINDING_COLUMNS + _SOUND_COLUMNS]
    header = [*columns, *(f"{label}_{part}" for label, part in by_label), *later]
    yield "\N{BYTE ORDER MARK}" + csv_lines([header])  # Without the mark, Excel misreads UTF-8.
    cursor = None
    while True:
        with engine.connect() as connection:  # Not held while a slow client reads.
            page_filters = filters.model_copy(update={"limit": 1000, "cursor": cursor})
            page, cursor = find(connection, listing, page_filters, visible)
        rows = []
        for record in page:
            fields = _fields(record)
            found = {storable(label, 100): value for label, value in fields["findings"].items()}
            parts = (found.get(label, {}).get(part) for label, part in by_label)
            rows.append([*map(fields.get, columns), *parts, *map(fields.get, later)])
        yield csv_lines(rows)
        if cursor is None:
            return


def _fields(record: Record) -> dict[str, Any]:
    fields = record.to_dict() | record.follow_up.model_dump(mode="json")
    fields["review_text"] = REVIEWS.get(record.follow_up.state or "")
    fields["diagnoses"] = " ".join(record.follow_up.diagnoses)
    if isinstance(exam := record.message, Exam):
        fields["danger_signs"] = " ".join(exam.danger_signs)
        fields["referred_by"] = " ".join(referred_by(exam))
    elif record.review:
        fields["referred_by"] = "model"
    return fields


def csv_lines(rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    # All text is quoted, for spreadsheets that would start a new cell at a semicolon within it.
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerows([safe_cell(value) for value in row] for row in rows)
    return text.getvalue()

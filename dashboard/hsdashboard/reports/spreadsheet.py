"""Results, exams or referrals as CSV, streamed in flat memory."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence

from sqlalchemy import Engine, select

from hsagent.spreadsheet import safe_cell
from hsdashboard.reports.records import Filters, Listing, find
from hsdashboard.store.database import storable
from hsdashboard.store.tables import labels

_FIRST = ("kiosk", "id", "seq", "recorded_at", "time_source", "received_at", "simulated")
COLUMNS: dict[Listing, tuple[str, ...]] = {
    "results": ("exam_id", "site", "status", "reason", "duration_s", "usable_s", "recording"),
    "exams": ("reference", "age_group", "protocol", "outcome", "reason", "interrupted"),
    "referrals": ("reference", "age_group", "recording"),
}
FINDING_COLUMNS = ("probability", "threshold", "positive", "class", "use", "model")


def csv_chunks(engine: Engine, listing: Listing, filters: Filters) -> Iterator[str]:
    """A row for each record, with a group of columns for each label that the fleet has used."""
    with engine.connect() as connection:
        known = sorted(connection.scalars(select(labels.c.label)))
    columns = (*_FIRST, *COLUMNS[listing], "heart_rate_bpm", "review")
    header = [*columns, *(f"{label}_{part}" for label in known for part in FINDING_COLUMNS)]
    yield "\N{BYTE ORDER MARK}" + _lines([header])  # Without the mark, Excel misreads UTF-8.
    cursor = None
    while True:
        with engine.connect() as connection:  # Not held while a slow client reads.
            page_filters = filters.model_copy(update={"limit": 1000, "cursor": cursor})
            page, cursor = find(connection, listing, page_filters)
        rows = []
        for record in page:
            fields = record.to_dict()
            found = {storable(label, 100): value for label, value in fields["findings"].items()}
            parts = (found.get(label, {}).get(part) for label in known for part in FINDING_COLUMNS)
            rows.append([*map(fields.get, columns), *parts])
        yield _lines(rows)
        if cursor is None:
            return


def _lines(rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    # All text is quoted, for spreadsheets that would start a new cell at a semicolon within it.
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerows([safe_cell(value) for value in row] for row in rows)
    return text.getvalue()

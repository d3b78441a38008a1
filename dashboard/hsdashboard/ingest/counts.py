"""Keeps the daily counts in step with the records."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import UTC, date, datetime
from typing import Any

from sqlalchemy import Connection

from hsdashboard.store.database import upsert_many
from hsdashboard.store.tables import daily

COLUMNS = ("recordings", "poor_signal", "assessed", "referred", "danger")


class Counts:
    """Changes to `daily`, gathered over a transaction."""

    def __init__(self) -> None:
        self._changes: dict[tuple[str, bool, date], list[int]] = defaultdict(
            lambda: [0] * len(COLUMNS)
        )

    def add(self, record: Mapping[Any, Any], when: datetime, sign: int = 1) -> None:
        is_person = record["review"] != "repeat"
        by_model = record.get("by_model")
        if by_model is None:
            by_model = record["review"] is not None
        facts = (
            record["kind"] == "result",
            record["status"] in ("poor_signal", "error"),
            is_person and record["assessed"],
            is_person and record["assessed"] and by_model,
            is_person and bool(record.get("danger")),
        )
        change = self._changes[record["kiosk"], record["simulated"], when.astimezone(UTC).date()]
        for column, fact in enumerate(facts):
            change[column] += sign * fact

    def save(self, connection: Connection) -> None:
        names = ("kiosk", "simulated", "day", *COLUMNS)
        rows = [
            dict(zip(names, (*key, *change), strict=True))
            for key, change in self._changes.items()
            if any(change)
        ]
        if rows:
            statement, values = upsert_many(connection, daily, rows)
            sums = {name: daily.c[name] + statement.excluded[name] for name in COLUMNS}
            keys = list(daily.primary_key)
            connection.execute(
                statement.on_conflict_do_update(index_elements=keys, set_=sums), values
            )

"""Keeps the daily counts and the report's monthly ones in step with the records."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from datetime import datetime, tzinfo
from typing import Any

from sqlalchemy import Connection, Table, delete

from hsagent.rules.noise import NOISE_ADVICE
from hsdashboard.store import programme
from hsdashboard.store.clinical_tables import monthly
from hsdashboard.store.database import upsert_many
from hsdashboard.store.measures import EVERYONE, measures_of
from hsdashboard.store.tables import daily

COLUMNS = ("recordings", "poor_signal", "assessed", "referred", "danger", "rhythm", *NOISE_ADVICE)

_Changes = dict[tuple[Any, ...], Counter[str]]  # By a table's primary key, and then by column.


class Counts:
    """Changes to `daily` and `monthly`, gathered over a transaction."""

    def __init__(self) -> None:
        self._added: list[tuple[Mapping[Any, Any], datetime, int, tzinfo | None]] = []

    def add(
        self, record: Mapping[Any, Any], when: datetime, sign: int = 1, zone: tzinfo | None = None
    ) -> None:
        """Count a row of `records` on the day of `when`, by default in the programme's zone."""
        if not record.get("under_way"):
            self._added.append((record, when, sign, zone))

    def replace(self, before: Mapping[Any, Any], changes: Mapping[Any, Any]) -> None:
        after = {**before, **changes}
        self.add(before, before["recorded_at"], sign=-1)
        self.add(after, after["recorded_at"])

    def save(self, connection: Connection) -> None:
        """Write the changes.

        The caller holds the kiosks' locks, which also keep the time zone from changing.
        """
        days, months = self._changes(connection)
        _add_to(connection, daily, days, always=COLUMNS[:4])
        _add_to(connection, monthly, months)

    def save_to_report(self, connection: Connection) -> None:
        """Write only the report's changes, for an erasure: the daily counts are anonymous."""
        _add_to(connection, monthly, self._changes(connection)[1])

    def _changes(self, connection: Connection) -> tuple[_Changes, _Changes]:
        days: _Changes = defaultdict(Counter)
        months: _Changes = defaultdict(Counter)
        if not self._added:
            return days, months
        usual_zone = programme.time_zone(connection)
        for record, when, sign, zone in self._added:
            day = programme.day_of(when, zone or usual_zone)
            kiosk, simulated = record["kiosk"], record["simulated"]
            is_person = record["review"] != "repeat" and not record.get("is_repeat")
            change = days[kiosk, simulated, day]
            for column in _daily_columns(record, is_person):
                change[column] += sign
            if is_person and record.get("age_band"):
                measures, month = measures_of(record, day), day.isoformat()[:7]
                for people in ((record["age_band"], record["sex"]), (EVERYONE, EVERYONE)):
                    change = months[simulated, *people, month, kiosk]
                    for name, count in measures.items():
                        change[name] += sign * count
        return days, months


def _daily_columns(record: Mapping[Any, Any], is_person: bool) -> list[str]:
    columns = []
    if record["kind"] == "result":
        columns.append("recordings")
        if record["status"] in ("poor_signal", "error"):
            columns.append("poor_signal")
        if noise := record.get("noise"):
            columns.append(noise)
    if is_person and record["assessed"]:
        columns.append("assessed")
        by_model = record.get("by_model")
        if by_model or (by_model is None and record["review"] is not None):
            columns.append("referred")
    if is_person and record.get("danger"):
        columns.append("danger")
    if is_person and record.get("by_rhythm"):
        columns.append("rhythm")
    return columns


def _add_to(
    connection: Connection, table: Table, changes: _Changes, always: tuple[str, ...] = ()
) -> None:
    """Add changes to a table of counts. `always` names the columns that have no default."""
    changes = {key: change for key, change in changes.items() if any(change.values())}
    if not changes:
        return
    keys = [column.name for column in table.primary_key]
    zeros = dict.fromkeys(sorted(set(always).union(*changes.values())), 0)
    rows = [dict(zip(keys, key, strict=True)) | zeros | change for key, change in changes.items()]
    statement, values = upsert_many(connection, table, rows)
    sums = {name: table.c[name] + statement.excluded[name] for name in zeros}
    connection.execute(statement.on_conflict_do_update(index_elements=keys, set_=sums), values)
    # Even a row of zeros would tell the age band and sex of someone who was erased.
    for key, change in changes.items():
        if change["screened"] < 0:
            emptied = dict(zip(keys, key, strict=True), screened=0)
            connection.execute(delete(table).filter_by(**emptied))

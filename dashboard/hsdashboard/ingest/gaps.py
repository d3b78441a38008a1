"""Keeps, for each of a kiosk's series, the numbers that should have arrived and haven't."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import timedelta
from typing import Any

from sqlalchemy import Connection, select

from hsagent.messages.commands import Resend
from hsagent.messages.envelope import Numbered
from hsagent.messages.telemetry import Health
from hsdashboard.ingest.ranges import Ranges, count, merged, without
from hsdashboard.store.database import save_rows
from hsdashboard.store.tables import now, series

# Most gaps close by themselves, when a slower worker commits.
PATIENCE = timedelta(seconds=10)

Series = dict[str, Any]  # A row of `series`.


def note_numbers(
    connection: Connection, messages: Sequence[Numbered], healths: Sequence[Health]
) -> None:
    ids = {message.kiosk for message in messages} | {health.kiosk for health in healths}
    if not ids:
        return
    known: dict[str, dict[str, Series]] = defaultdict(dict)
    for stored in connection.execute(select(series).where(series.c.kiosk.in_(ids))).mappings():
        known[stored["kiosk"]][stored["id"]] = dict(stored)

    arrived = defaultdict(list)
    for message in messages:
        row = known[message.kiosk].setdefault(message.series, _new(message.kiosk, message.series))
        _expect(row, message.seq)
        arrived[message.kiosk, message.series].append((message.seq, message.seq))
    for health in healths:
        row = known[health.kiosk].setdefault(health.series, _new(health.kiosk, health.series))
        row["issued"] = max(row["issued"], health.last_seq)
        _expect(row, health.delivered_seq)
        for earlier in known[health.kiosk].values():
            if earlier is not row:  # Its card was replaced, so its backlog will never come.
                _expect(earlier, earlier["issued"])

    rows = [row for by_id in known.values() for row in by_id.values()]
    for row in rows:
        numbers = arrived[row["kiosk"], row["id"]]
        _settle(row, without(row["missing"], numbers), without(row["lost"], numbers))
    save_rows(connection, series, rows)


def note_lost(connection: Connection, kiosk: str, resend: Resend, gone: Ranges) -> None:
    """Stop asking for what the kiosk no longer has. It stays on show."""
    query = select(series).where(series.c.kiosk == kiosk, series.c.id == resend.series)
    row = dict(connection.execute(query).mappings().one())
    missing = without(row["missing"], gone)
    _settle(row, missing, merged([*row["lost"], *without(row["missing"], missing)]))
    save_rows(connection, series, [row])


def _new(kiosk: str, series_id: str) -> Series:
    zeros = dict.fromkeys(("expected", "issued", "missing_count", "lost_count", "asks"), 0)
    return {"kiosk": kiosk, "id": series_id, "missing": [], "lost": [], "ask_at": None, **zeros}


def _expect(row: Series, last: int) -> None:
    if last > row["expected"]:
        row["missing"].append([row["expected"] + 1, last])
        row["expected"] = last


def _settle(row: Series, missing: Ranges, lost: Ranges) -> None:
    if not missing:
        row |= {"ask_at": None, "asks": 0}
    elif count(missing) > row["missing_count"] or row["ask_at"] is None:
        soon = now() + PATIENCE
        row |= {"ask_at": min(row["ask_at"] or soon, soon), "asks": 0}
    row |= {"missing": merged(missing), "missing_count": count(missing)}
    row |= {"lost": lost, "lost_count": count(lost)}

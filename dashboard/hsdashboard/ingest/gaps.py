"""Keeps, for each of a kiosk's series, the numbers that should have arrived and haven't."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import timedelta
from itertools import chain
from typing import Any

from sqlalchemy import Connection, select

from hsagent.messages.commands import Resend
from hsagent.messages.envelope import Numbered
from hsagent.messages.telemetry import Health
from hsdashboard.ingest.ranges import Ranges, count, merged, without
from hsdashboard.store.database import one_of, save_rows
from hsdashboard.store.tables import now, series

# Most gaps close by themselves, when a slower worker commits.
PATIENCE = timedelta(seconds=10)

Series = dict[str, Any]  # A row of `series`.


def note_numbers(
    connection: Connection,
    messages: Sequence[Numbered],
    healths: Sequence[Health],
    new: Sequence[Numbered] = (),
) -> list[Numbered]:
    """Update the gaps, and return those `new` messages whose numbers had arrived before."""
    ids = {message.kiosk for message in messages} | {health.kiosk for health in healths}
    if not ids:
        return []
    known: dict[str, dict[str, Series]] = defaultdict(dict)
    for stored in connection.execute(
        select(series).where(one_of(connection, series.c.kiosk, ids))
    ).mappings():
        known[stored["kiosk"]][stored["id"]] = dict(stored)

    repeats = _repeats(new, known)
    arrived = defaultdict(list)
    for message in messages:
        row = known[message.kiosk].setdefault(message.series, _new(message.kiosk, message.series))
        _expect(row, message.seq)
        arrived[message.kiosk, message.series].append((message.seq, message.seq))
    for health in healths:
        row = known[health.kiosk].setdefault(health.series, _new(health.kiosk, health.series))
        row["issued"] = max(row["issued"], health.last_seq)
        _expect(row, health.delivered_seq)
        for series_id, last_seq in health.earlier_series.items():
            earlier = known[health.kiosk].setdefault(series_id, _new(health.kiosk, series_id))
            earlier["issued"] = max(earlier["issued"], last_seq)
        for earlier in known[health.kiosk].values():
            if earlier["lost"] and _may_have(health, earlier):
                earlier |= {"missing": merged([*earlier["missing"], *earlier["lost"]]), "lost": []}
            if earlier is not row:  # Its card was replaced, so its backlog will never come.
                _expect(earlier, earlier["issued"])

    rows = [row for by_id in known.values() for row in by_id.values()]
    for row in rows:
        numbers = arrived[row["kiosk"], row["id"]]
        lost = row["lost"] and without(row["lost"], numbers)
        _settle(row, row["missing"] and without(row["missing"], numbers), lost)
    save_rows(connection, series, rows)
    return repeats


def note_lost(
    connection: Connection, kiosk: str, resend: Resend, gone: Ranges, said_by: str | None = None
) -> None:
    """Stop asking for what the kiosk no longer has. It stays on show.

    `said_by` is the present series of the card that answered. Any other card is still asked.
    """
    query = select(series).where(series.c.kiosk == kiosk, series.c.id == resend.series)
    row = dict(connection.execute(query).mappings().one())
    missing = without(row["missing"], gone)
    if gone:
        row["lost_by"] = sorted({*(row["lost_by"] or ()), said_by or row["id"]})
    _settle(row, missing, merged([*row["lost"], *without(row["missing"], missing)]))
    save_rows(connection, series, [row])


def _may_have(health: Health, row: Series) -> bool:
    """Whether this card holds the series, and has not itself said that part of it is gone."""
    holds = row["id"] == health.series or row["id"] in health.earlier_series
    return holds and health.series not in (row["lost_by"] or ())


def _repeats(new: Sequence[Numbered], known: dict[str, dict[str, Series]]) -> list[Numbered]:
    repeats, used = [], set()
    for message in new:
        row, seq = known[message.kiosk].get(message.series), message.seq
        arrived_before = (
            row
            and seq <= row["expected"]
            and not any(first <= seq <= last for first, last in chain(row["missing"], row["lost"]))
        )
        if arrived_before or (message.kiosk, message.series, seq) in used:
            repeats.append(message)
        used.add((message.kiosk, message.series, seq))
    return repeats


def _new(kiosk: str, series_id: str) -> Series:
    zeros = dict.fromkeys(("expected", "issued", "missing_count", "lost_count", "asks"), 0)
    empty: Series = {"missing": [], "lost": [], "lost_by": [], "ask_at": None}
    return {"kiosk": kiosk, "id": series_id, **empty, **zeros}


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

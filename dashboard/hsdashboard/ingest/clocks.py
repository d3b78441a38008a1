"""Dates what a kiosk recorded while its clock was wrong.

Every stamp says how long after a boot it was made, so knowing when that boot started dates them
all. A trusted stamp tells exactly. Failing that, a health message is never queued on the kiosk,
so its arrival here tells to within the delay on the way.
"""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

from sqlalchemy import Connection, bindparam, select, update

from hsagent.messages.envelope import Clock, Numbered
from hsagent.messages.telemetry import Health
from hsdashboard.ingest.counts import Counts
from hsdashboard.ingest.parsing import Arrival
from hsdashboard.store.database import one_of, save_rows, storable
from hsdashboard.store.tables import WITHOUT_BODY, boots, records

EARLIEST = datetime(2020, 1, 1, tzinfo=UTC)
LEEWAY = timedelta(hours=1)
AGREEMENT = timedelta(seconds=30)
LONGEST_UPTIME_S = 20 * 365 * 86400

Boot = dict[str, Any]  # A row of `boots`.


def first_estimate(message: Numbered, received_at: datetime) -> dict[str, Any]:
    """The time columns of a new record."""
    possible = _possible(message.recorded_at, received_at)
    believed = possible and (message.clock is None or message.clock.trusted)
    clock = None if believed else _usable(message.clock)
    return {
        # Dated 1970, a referral would sink to the end of every list.
        "recorded_at": message.recorded_at if possible else received_at,
        "time_source": "kiosk" if believed else "unknown",
        "boot_id": clock and storable(clock.boot_id, 100),
        "monotonic_s": clock and clock.monotonic_s,
    }


def correct_times(
    connection: Connection, stamped: Sequence[tuple[Arrival, Numbered | Health]], counts: Counts
) -> None:
    """Learn what these messages tell about their boots, and date the records that waited for it."""
    evidence: list[Boot] = []
    waiting, dated = set(), set()
    for arrival, message in stamped:
        if not (clock := _usable(message.clock)):
            continue
        claimed = message.sent_at if isinstance(message, Health) else message.recorded_at
        believed = clock.trusted and _possible(claimed, arrival.at)
        if believed and (message.kiosk, clock.boot_id) in dated:
            continue
        boot = {"id": storable(clock.boot_id, 100), "kiosk": message.kiosk}
        uptime = timedelta(seconds=clock.monotonic_s)
        if believed:
            evidence.append(boot | {"started_at": claimed - uptime, "source": "corrected"})
            dated.add((message.kiosk, clock.boot_id))
        elif not isinstance(message, Health):
            waiting.add(_key(boot))
        elif not arrival.retained:
            evidence.append(boot | {"started_at": arrival.at - uptime, "source": "estimated"})
    if not (keys := waiting | {_key(boot) for boot in evidence}):
        return
    stored = connection.execute(
        select(boots).where(one_of(connection, boots.c.id, {boot for _, boot in keys}))
    )
    known = {_key(boot): boot for boot in map(dict, stored.mappings())}
    improved = {}
    for boot in evidence:
        if _is_better(boot, known.get(_key(boot))):
            known[_key(boot)] = improved[_key(boot)] = boot
    save_rows(connection, boots, list(improved.values()))
    if due := improved.keys() | (waiting & known.keys()):
        for key in due & _with_undated_records(connection, due):
            _date_records(connection, known[key], counts, again=key in improved)


def _with_undated_records(connection: Connection, keys: set[tuple[str, str]]) -> set[Any]:
    c = records.c
    query = select(c.kiosk, c.boot_id).where(
        one_of(connection, c.kiosk, {kiosk for kiosk, _ in keys}),
        c.boot_id.is_not(None),
        c.time_source.in_(["unknown", "estimated"]),
        one_of(
            connection, c.boot_id.concat(""), {boot for _, boot in keys}
        ),  # Not by index: kiosks times boots.
    )
    return set(map(tuple, connection.execute(query.distinct())))


def _date_records(connection: Connection, boot: Boot, counts: Counts, *, again: bool) -> None:
    query = WITHOUT_BODY.where(
        records.c.kiosk == boot["kiosk"],
        records.c.boot_id == boot["id"],
        records.c.time_source.in_(["unknown", "estimated"] if again else ["unknown"]),
    )
    changes = []
    for record in connection.execute(query).mappings().all():
        when = boot["started_at"] + timedelta(seconds=record["monotonic_s"])
        when = min(when, record["received_at"])
        if boot["source"] == "estimated" and abs(when - record["recorded_at"]) < AGREEMENT:
            when = record["recorded_at"]  # An untrusted clock may be right, and then it is finer.
        counts.replace(record, {"recorded_at": when})
        changes.append(
            {"key": record["number"], "recorded_at": when, "time_source": boot["source"]}
        )
    if changes:
        connection.execute(update(records).where(records.c.number == bindparam("key")), changes)


def _is_better(new: Boot, old: Boot | None) -> bool:
    if old is None:
        return True
    if old["source"] == "corrected":
        return False
    # A delay can only make a boot seem later, so the earliest estimate is the best.
    return new["source"] == "corrected" or new["started_at"] < old["started_at"] - AGREEMENT


def _key(boot: Boot) -> tuple[str, str]:
    return boot["kiosk"], boot["id"]


def _possible(claimed: datetime, received_at: datetime) -> bool:
    return EARLIEST <= claimed <= received_at + LEEWAY


def _usable(clock: Clock | None) -> Clock | None:
    return clock if clock and clock.boot_id and 0 <= clock.monotonic_s < LONGEST_UPTIME_S else None

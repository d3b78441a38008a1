"""Notices a kiosk that trusts a clock which is slow, and dates its records again.

A health message is never queued on the kiosk. So if one arrives while the broker has no queue for
us, and says that it was sent long ago, the kiosk's clock is behind by that much.
"""

from collections.abc import Collection, Sequence
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import ColumnElement, Connection, Row, bindparam, false, func, select, update

from hsagent.messages.telemetry import Health
from hsdashboard.ingest.clocks import AGREEMENT, EARLIEST, LEEWAY
from hsdashboard.ingest.counts import Counts
from hsdashboard.ingest.parsing import LIVE_WITHIN, Arrival
from hsdashboard.store.database import one_of
from hsdashboard.store.tables import WITHOUT_BODY, kiosks, records


def correct(
    connection: Connection,
    healths: Sequence[tuple[Arrival, Health]],
    ids: Collection[str],
    first_arrival: datetime,
    counts: Counts,
) -> None:
    """Check clocks by a batch's health messages, and date its kiosks' records again if need be.

    The caller holds the kiosks' locks.
    """
    c = kiosks.c
    right, behind = {}, {}
    for arrival, health in healths:
        if arrival.live and not arrival.retained and health.clock.trusted:
            if abs(error := arrival.at - health.sent_at) <= LEEWAY:
                right[health.kiosk] = arrival.at
            elif EARLIEST <= health.sent_at < arrival.at:
                behind[health.kiosk] = error
    for kiosk, error in behind.items():
        slow = {"clock_behind_s": error.total_seconds(), "clock_mended_at": None}
        unchanged = c.clock_mended_at.is_(None) & c.clock_behind_s.between(
            (error - AGREEMENT).total_seconds(), (error + AGREEMENT).total_seconds()
        )
        if connection.scalar(select(c.id).where(c.id == kiosk, unchanged)) is None:
            connection.execute(update(kiosks).where(c.id == kiosk).values(slow))
            row = connection.execute(select(kiosks).where(c.id == kiosk)).one()
            since_right = records.c.received_at >= (row.clock_right_at or EARLIEST)
            its = records.c.kiosk == kiosk, func.coalesce(since_right, false())
            _date_again(connection, row, counts, *its)
    if right := {kiosk: at for kiosk, at in right.items() if kiosk not in behind}:
        these, at = update(kiosks).where(one_of(connection, c.id, right)), max(right.values())
        connection.execute(these.values(clock_right_at=at))
        was_slow = these.where(c.clock_behind_s.is_not(None), c.clock_mended_at.is_(None))
        connection.execute(was_slow.values(clock_mended_at=at))
    ever_slow = select(kiosks).where(one_of(connection, c.id, ids), c.clock_behind_s.is_not(None))
    for row in connection.execute(ever_slow).all():
        # By the index of arrival here, and by that of the kiosk above.
        new = records.c.received_at >= first_arrival, records.c.kiosk.concat("") == row.id
        _date_again(connection, row, counts, *new)


def _date_again(
    connection: Connection, kiosk: Row[Any], counts: Counts, *which: ColumnElement[bool]
) -> None:
    """Move on each believed time that the slow clock could have given, whatever its boot."""
    c, behind = records.c, timedelta(seconds=kiosk.clock_behind_s)
    believed = WITHOUT_BODY.where(*which, c.time_source.in_(["kiosk", "corrected"]))
    changes = []
    for record in connection.execute(believed).mappings().all():
        latest = min(record["received_at"], kiosk.clock_mended_at or record["received_at"])
        # A time that was right would be moved past its own arrival, or past the mending.
        if (when := record["recorded_at"] + behind) <= latest + LIVE_WITHIN:
            dated = {"recorded_at": min(when, record["received_at"]), "time_source": "estimated"}
            counts.replace(record, dated)
            changes.append(dated | {"key": record["number"], "boot_id": None})
    if changes:
        connection.execute(update(records).where(c.number == bindparam("key")), changes)

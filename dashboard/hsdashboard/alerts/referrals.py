"""The alerts about referrals: urgent ones at once, those that nobody opens, and a daily digest."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import ColumnElement, Connection, Engine, Row, false, func, select, true

from hsdashboard.alerts.destinations import was_sent
from hsdashboard.alerts.message import Alert, Cause, counted, listing
from hsdashboard.reports.filters import Filters, conditions_for
from hsdashboard.store import programme
from hsdashboard.store.alert_tables import opened_referrals
from hsdashboard.store.database import upsert
from hsdashboard.store.districts import among, kiosks_in
from hsdashboard.store.tables import now, records

# While a kiosk is delivering a backlog, its urgent referrals wait to share one message.
BACKLOG_PAUSE = timedelta(seconds=10)  # After this long with nothing, the backlog is over.
LONGEST_WAIT = timedelta(seconds=40)
LONGEST_WAIT_IF_LATE = timedelta(minutes=10)
LATE = timedelta(days=1)  # From an exam to its arrival.
_BACKLOG_AGE = timedelta(hours=1)

_c = records.c
_REFERRALS: Any = select(
    _c.kiosk, _c.id, _c.code, _c.recorded_at, _c.time_source, _c.received_at, _c.noticed_at
).order_by(_c.recorded_at.desc(), _c.number.desc())


def urgent(connection: Connection, destination: Row[Any]) -> Alert | None:
    """The urgent referrals that are still to review, and that this destination has not heard of."""
    waiting = _urgent_and_untold(connection, destination)
    if not waiting:
        return None
    has_waited = any(
        now() - _arrival(row) >= (LONGEST_WAIT_IF_LATE if _is_late(row) else LONGEST_WAIT)
        for row in waiting
    )
    if not has_waited and _backlog_is_arriving(connection, {row.kiosk for row in waiting}):
        return None
    return _urgent_alert(connection, counted(len(waiting), "urgent referral"), waiting)


def unopened(connection: Connection, destination: Row[Any]) -> Alert | None:
    """The urgent referrals that no clinician has opened in the time allowed."""
    minutes = programme.alert_settings(connection).escalate_after_min
    opened = select(opened_referrals.c.at).filter_by(kiosk=_c.kiosk, id=_c.id).exists()
    waiting = _urgent_and_untold(connection, destination, ~opened)
    due = [row for row in waiting if now() - _arrival(row) >= timedelta(minutes=minutes)]
    if not due:
        return None
    if any(map(_is_late, due)):  # The rest of a backlog goes with its first.
        due = [row for row in waiting if _is_late(row) or row in due]
    title = f"nobody has opened {counted(len(due), 'urgent referral')}"
    return _urgent_alert(connection, title, due)


def digest(connection: Connection, destination: Row[Any]) -> Alert | None:
    """Once a day: the other new referrals, and all that are overdue."""
    settings = programme.alert_settings(connection)
    local = now().astimezone(programme.time_zone(connection))
    day = Cause("digest", "", local.date().isoformat())
    if local.hour < settings.digest_hour or connection.scalar(
        select(was_sent(destination.id, *day))
    ):
        return None
    visible = kiosks_in(connection, destination.districts)

    def referrals(*where: ColumnElement[bool], **filters: Any) -> Sequence[Row[Any]]:
        chosen = conditions_for(
            connection, "referrals", Filters(simulated=False, **filters), visible
        )
        return connection.execute(_REFERRALS.where(*chosen, *where)).all()

    told = was_sent(destination.id, "routine", _c.kiosk, _c.id)
    routine = referrals(~told, review="new", urgent=False)
    fresh = {(row.kiosk, row.id) for row in routine}
    # An urgent referral is overdue from the start, but has just had an alert of its own.
    settled = (_c.received_at < now() - LATE) | ~func.coalesce(_c.urgent, false())
    overdue = [row for row in referrals(settled, due="overdue") if (row.kiosk, row.id) not in fresh]
    parts = {
        counted(len(rows), noun): _listing(settings.address, rows, query)
        for rows, noun, query in (
            (routine, "new referral", "review=new"),
            (overdue, "overdue referral", "due=overdue"),
        )
        if rows
    }
    body = "\n\n".join(f"{heading}:\n{lines}" for heading, lines in parts.items())
    return Alert(
        f"Heart screening: {' and '.join(parts)}", body, [day, *_causes("routine", routine)]
    )


def note_opened(engine: Engine, kiosk: str, record_id: str) -> None:
    """A clinician has seen an urgent referral, so it is not escalated."""
    this = {"kiosk": kiosk, "id": record_id}
    with engine.connect() as connection:
        if connection.scalar(select(opened_referrals.c.at).filter_by(**this)):
            return  # The page asks again every few seconds.
    with engine.begin() as connection:
        statement = upsert(connection, opened_referrals).on_conflict_do_nothing()
        connection.execute(statement, this | {"at": now()})


def _urgent_and_untold(
    connection: Connection, destination: Row[Any], *where: ColumnElement[bool]
) -> Sequence[Row[Any]]:
    told = was_sent(destination.id, "urgent", _c.kiosk, _c.id)
    # Only the first two are plain, so that the index of urgent referrals is the one used.
    query = _REFERRALS.where(_c.urgent == true(), _c.review == "new", ~told, *where)
    visible = among(_c.kiosk.concat(""), kiosks_in(connection, destination.districts))
    return connection.execute(query.where(~func.coalesce(_c.simulated, false()), *visible)).all()


def _backlog_is_arriving(connection: Connection, kiosks: set[str]) -> bool:
    just_in = select(_c.number).where(_c.received_at > now() - BACKLOG_PAUSE)
    old = func.coalesce(_c.recorded_at < now() - _BACKLOG_AGE, false())
    query = just_in.where(old, _c.kiosk.concat("").in_(kiosks))
    return connection.scalar(query.limit(1)) is not None


def _arrival(row: Row[Any]) -> datetime:
    return row.noticed_at or row.received_at


def _is_late(row: Row[Any]) -> bool:
    return row.time_source != "unknown" and row.received_at - row.recorded_at > LATE


def _urgent_alert(connection: Connection, title: str, rows: Sequence[Row[Any]]) -> Alert:
    body = _listing(programme.alert_settings(connection).address, rows, "due=urgent")
    return Alert(f"Heart screening: {title}", body, _causes("urgent", rows))


def _causes(topic: str, rows: Sequence[Row[Any]]) -> list[Cause]:
    return [Cause(topic, row.kiosk, row.id) for row in rows]


def _listing(address: str | None, rows: Sequence[Row[Any]], query: str) -> str:
    lines = [
        f"{_slip(row.code)} at {row.kiosk}: {address}/records/{row.kiosk}/{row.id}" for row in rows
    ]
    return listing(lines, f"{address}/referrals?{query}")


def _slip(code: str | None) -> str:
    """The code as it is printed. Other text from a kiosk has no place in a message."""
    is_code = code and re.fullmatch(r"[A-Z0-9]{8}", code)
    return f"Slip {code[:4]}-{code[4:]}" if code and is_code else "No slip code"

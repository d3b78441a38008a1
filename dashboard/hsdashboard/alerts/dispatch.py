"""Sends the alerts that are due. It only reads what ingest has stored, so it can't hold that up."""

import logging
import threading
import time
from datetime import timedelta
from typing import Any

from sqlalchemy import Connection, Engine, Row, select, update
from sqlalchemy.exc import SQLAlchemyError

from hsdashboard.alerts import gateway, kiosks, referrals
from hsdashboard.alerts.destinations import note_attempt
from hsdashboard.alerts.message import Alert
from hsdashboard.store.alert_tables import alerts_sent, destinations
from hsdashboard.store.database import save_rows
from hsdashboard.store.tables import now

ROUND_S = 3.0
# Also the wait after a start: kiosks seem silent until they have had time to report to us.
CHECK_KIOSKS_EVERY_S = 900.0
# How long a destination is kept from other processes, and so its wait if this one dies sending.
CLAIM = timedelta(minutes=2)
FIRST_RETRY, LONGEST_RETRY = timedelta(seconds=10), timedelta(minutes=5)

log = logging.getLogger(__name__)


def send_alerts(engine: Engine, stop: threading.Event) -> None:
    """Run until stopped. Each destination has its own thread, so a slow one delays no other."""
    sending: dict[str, threading.Thread] = {}
    troubles: kiosks.Troubles = {}
    check_at_s = time.monotonic() + CHECK_KIOSKS_EVERY_S
    while not stop.wait(ROUND_S):
        sending = {id_: thread for id_, thread in sending.items() if thread.is_alive()}
        try:
            if time.monotonic() >= check_at_s:
                troubles = check_kiosks(engine)
                check_at_s = time.monotonic() + CHECK_KIOSKS_EVERY_S
            for id_ in set(with_something_due(engine, troubles)) - sending.keys():
                job = engine, id_, troubles
                sending[id_] = threading.Thread(target=send_next, args=job, daemon=True)
                sending[id_].start()
        except SQLAlchemyError as error:
            log.warning("alerts wait for the database: %s", str(error).splitlines()[0])
            stop.wait(10)
    deadline_s = time.monotonic() + 10
    for thread in sending.values():  # What has been sent must be noted, or it would be sent again.
        thread.join(max(0.0, deadline_s - time.monotonic()))


def check_kiosks(engine: Engine) -> kiosks.Troubles:
    with engine.connect() as connection:
        found = kiosks.troubles(connection)
    with engine.begin() as connection:
        kiosks.forget_ended(connection, found)
    return found


def with_something_due(engine: Engine, troubles: kiosks.Troubles) -> list[str]:
    """The IDs of the destinations that are free and have an alert waiting. It writes nothing."""
    with engine.connect() as connection:
        free = connection.execute(select(destinations).where(_is_free())).all()
        return [each.id for each in free if _next_alert(connection, each, troubles)]


def send_next(engine: Engine, destination_id: str, troubles: kiosks.Troubles) -> None:
    """Send a destination's most pressing alert, unless another process has claimed it."""
    c = destinations.c
    this = update(destinations).where(c.id == destination_id)
    try:
        with engine.begin() as connection:
            claim = this.where(_is_free()).values(busy_until=now() + CLAIM)
            if not (destination := connection.execute(claim.returning(destinations)).first()):
                return
        with engine.connect() as connection:
            alert = _next_alert(connection, destination, troubles) or Alert("", "")
        fault = gateway.send(destination.url, alert.title, alert.body) if alert.body else None
        with engine.begin() as connection:
            if fault:
                log.warning("an alert to %r waits: %s", destination.name, fault)
                wait = min(FIRST_RETRY * 2 ** min(destination.failures, 10), LONGEST_RETRY)
                connection.execute(this.values(busy_until=now() + wait, failures=c.failures + 1))
            else:
                sent = {"destination": destination_id, "at": now()}
                save_rows(connection, alerts_sent, [sent | each._asdict() for each in alert.causes])
                connection.execute(this.values(busy_until=None, failures=0))
            if alert.body:
                note_attempt(connection, destination_id, fault)
    except SQLAlchemyError as error:
        log.warning("an alert waits for the database: %s", str(error).splitlines()[0])


def _is_free() -> Any:
    return destinations.c.busy_until.is_(None) | (destinations.c.busy_until <= now())


def _next_alert(
    connection: Connection, destination: Row[Any], troubles: kiosks.Troubles
) -> Alert | None:
    if destination.audience == "clinicians":
        return referrals.urgent(connection, destination) or referrals.digest(
            connection, destination
        )
    if destination.audience == "escalation":
        return referrals.unopened(connection, destination)
    return kiosks.untold(connection, destination, troubles) if troubles else None

"""Where alerts go, and whether they get there."""

import uuid
from collections.abc import Iterable
from typing import Any, Literal

from sqlalchemy import ColumnElement, Connection, Engine, Row, delete, insert, select, update

from hsagent.errors import UserError
from hsdashboard.alerts import gateway
from hsdashboard.alerts.message import Alert
from hsdashboard.store import programme
from hsdashboard.store.alert_tables import alerts_sent, destinations
from hsdashboard.store.database import storable
from hsdashboard.store.districts import normal_districts
from hsdashboard.store.tables import now

Audience = Literal["clinicians", "escalation", "administrators"]
LONGEST_NAME = 64
WITHOUT_SECRETS = select(*(column for column in destinations.c if column.name != "url"))


def add(
    connection: Connection, name: str, audience: Audience, districts: Iterable[str], url: str
) -> str:
    """Store a destination and return its ID. No districts means the whole fleet."""
    name, url = " ".join(storable(name).split()), url.strip()
    if not 0 < len(name) <= LONGEST_NAME or "://" in name:
        raise UserError(f"name the destination in up to {LONGEST_NAME} characters, and not by URL")
    if not programme.alert_settings(connection).address:
        raise UserError("first save the dashboard's address, which the alerts' links need")
    row = {"id": uuid.uuid4().hex, "name": name, "audience": audience, "url": url}
    row["service"], limit = gateway.service_of(url), normal_districts(districts)
    for other in connection.execute(select(destinations)):
        if other.name == name or (other.url, other.audience, other.districts) == (
            url,
            audience,
            limit,
        ):
            raise UserError(f"that is already a destination, named {other.name}")
    connection.execute(insert(destinations).values(districts=limit, failures=0, **row))
    return row["id"]


def remove(connection: Connection, destination_id: str) -> None:
    connection.execute(delete(destinations).where(destinations.c.id == destination_id))
    connection.execute(delete(alerts_sent).where(alerts_sent.c.destination == destination_id))


def failing(connection: Connection) -> list[str]:
    c = destinations.c
    return sorted(connection.scalars(select(c.name).where(c.failing_since.is_not(None))))


def send_test(engine: Engine, destination: Row[Any]) -> str | None:
    """Send a test message now. Returns why that failed, or None."""
    with engine.connect() as connection:
        address = programme.alert_settings(connection).address
    test = Alert("Heart screening: a test", f"Alerts from {address} will arrive like this one.")
    fault = gateway.send(destination.url, test.title, test.body)
    with engine.begin() as connection:
        note_attempt(connection, destination.id, fault)
    return fault


def note_attempt(connection: Connection, destination_id: str, fault: str | None) -> None:
    c = destinations.c
    changes: dict[str, Any] = {"sent_at": now(), "failing_since": None, "fault": None}
    this = update(destinations).where(c.id == destination_id)
    if fault:
        changes = {"fault": storable(fault, 300)}
        connection.execute(this.where(c.failing_since.is_(None)).values(failing_since=now()))
    connection.execute(this.values(changes))


def was_sent(destination_id: str, topic: str, kiosk: Any, id_: Any) -> ColumnElement[bool]:
    """Whether a destination has been told of this cause, which may be given as columns."""
    c = alerts_sent.c
    cause = c.destination == destination_id, c.topic == topic, c.kiosk == kiosk, c.id == id_
    return select(c.at).where(*cause).exists()

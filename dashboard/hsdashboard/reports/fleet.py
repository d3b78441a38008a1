"""The state of the kiosks."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal

from sqlalchemy import ColumnElement, Connection, Double, Select, cast, func, select

from hsagent.messages.telemetry import Health
from hsdashboard.store.database import storable
from hsdashboard.store.kiosks import IN_SERVICE, is_online
from hsdashboard.store.tables import kiosks, series, set_aside

Show = Literal["", "online", "offline", "problems", "backlog", "gaps", "retired"]


@dataclass(frozen=True)
class KioskSummary:
    id: str
    online: bool
    retired: bool
    last_seen: datetime | None
    backlog: int | None
    missing: int
    lost: int
    health: Health | None


@dataclass(frozen=True)
class Totals:
    kiosks: int
    online: int
    with_problems: int
    backlog: int
    missing: int
    lost: int
    set_aside: int


def totals(connection: Connection) -> Totals:
    of_kiosks = select(
        func.count(),
        func.count().filter(is_online()),
        func.count().filter(kiosks.c.has_problems),
        _sum(kiosks.c.backlog),
    ).where(IN_SERVICE)
    of_series = select(_sum(series.c.missing_count), _sum(series.c.lost_count))
    of_series = of_series.where(series.c.kiosk == kiosks.c.id, IN_SERVICE)
    refused = select(func.count()).select_from(set_aside)
    figures = (
        n for query in (of_kiosks, of_series, refused) for n in connection.execute(query).one()
    )
    return Totals(*map(int, figures))


def find_kiosks(
    connection: Connection, search: str, show: Show, after: str, limit: int
) -> list[KioskSummary]:
    with_gaps = select(series.c.kiosk).where(series.c.missing_count + series.c.lost_count > 0)
    conditions = {
        "online": is_online(),
        "offline": ~is_online(),
        "problems": kiosks.c.has_problems,
        "backlog": kiosks.c.backlog > 0,
        "gaps": kiosks.c.id.in_(with_gaps),
    }
    query = _kiosks().where(kiosks.c.id > storable(after)).order_by(kiosks.c.id).limit(limit)
    if search:
        query = query.where(kiosks.c.id.icontains(storable(search), autoescape=True))
    if show in conditions:
        query = query.where(conditions[show])
    query = query.where(~IN_SERVICE if show == "retired" else IN_SERVICE)
    return _read(connection, query)


def one_kiosk(connection: Connection, kiosk: str) -> KioskSummary | None:
    return next(iter(_read(connection, _kiosks().where(kiosks.c.id == kiosk))), None)


def _kiosks() -> Select[*tuple[Any, ...]]:
    c = kiosks.c
    missing, lost = (
        select(_sum(column)).where(series.c.kiosk == c.id).scalar_subquery()
        for column in (series.c.missing_count, series.c.lost_count)
    )
    return select(c.id, is_online(), ~IN_SERVICE, c.last_seen, c.backlog, missing, lost, c.health)


def _read(connection: Connection, query: Select[*tuple[Any, ...]]) -> list[KioskSummary]:
    found = []
    for kiosk, online, retired, seen, backlog, missing, lost, body in connection.execute(query):
        health = Health.model_validate_json(body) if body else None
        found.append(
            KioskSummary(kiosk, online, retired, seen, backlog, int(missing), int(lost), health)
        )
    return found


def _sum(column: ColumnElement[int]) -> ColumnElement[float]:
    # As floats, so that one kiosk's absurd numbers can't overflow the whole fleet's page.
    return func.coalesce(func.sum(cast(column, Double)), 0)

"""The state of the kiosks."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal

from sqlalchemy import ColumnElement, Connection, Double, Select, case, cast, false, func, select

from hsagent.messages.telemetry import Health
from hsdashboard.store.database import storable
from hsdashboard.store.districts import Visible, among
from hsdashboard.store.kiosks import IN_SERVICE, is_online
from hsdashboard.store.tables import kiosks, series, set_aside

Show = Literal[
    "", "online", "offline", "problems", "backlog", "gaps", "retired", "revoked", "cloned", "noisy"
]

_NOT_REVOKED = kiosks.c.revoked_at.is_(None)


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
    district: str | None = None
    revoked_at: datetime | None = None
    cloned_at: datetime | None = None  # When its ID was found on two boards.
    clone_evidence: str | None = None
    clock_behind_s: float | None = None  # While a clock that it trusts is slow.


@dataclass(frozen=True)
class Totals:
    kiosks: int
    online: int
    with_problems: int
    backlog: int
    missing: int
    lost: int
    set_aside: int
    revoked: int = 0
    cloned: int = 0

    @property
    def offline(self) -> int:
        """The kiosks that should be online and are not. A revoked one is meant to be silent."""
        return self.kiosks - self.online - self.revoked


def totals(connection: Connection, visible: Visible = None) -> Totals:
    ours = IN_SERVICE, *among(kiosks.c.id, visible)
    of_kiosks = select(
        func.count(),
        func.count().filter(is_online()),
        func.count().filter(kiosks.c.has_problems),
        _sum(kiosks.c.backlog),
    ).where(*ours)
    of_series = select(_sum(series.c.missing_count), _sum(series.c.lost_count))
    of_series = of_series.where(series.c.kiosk == kiosks.c.id, *ours)
    refused = select(func.count()).select_from(set_aside)
    if visible is not None:  # A message that could not be read belongs to no district.
        refused = refused.where(false())
    marked = select(func.count(kiosks.c.revoked_at), func.count(kiosks.c.cloned_at)).where(*ours)
    queries = of_kiosks, of_series, refused, marked
    figures = (n for query in queries for n in connection.execute(query).one())
    return Totals(*map(int, figures))


def find_kiosks(
    connection: Connection, search: str, show: Show, after: str, limit: int, visible: Visible = None
) -> list[KioskSummary]:
    with_gaps = select(series.c.kiosk).where(series.c.missing_count + series.c.lost_count > 0)
    conditions = {
        "online": is_online(),
        "offline": ~is_online() & _NOT_REVOKED,
        "revoked": ~_NOT_REVOKED,
        "cloned": kiosks.c.cloned_at.is_not(None),
        "problems": kiosks.c.has_problems,
        "backlog": kiosks.c.backlog > 0,
        "gaps": kiosks.c.id.in_(with_gaps),
    }
    query = _kiosks().where(kiosks.c.id > storable(after)).order_by(kiosks.c.id).limit(limit)
    if search:
        named = kiosks.c.id.icontains(storable(search), autoescape=True)
        query = query.where(named | (kiosks.c.district == storable(search).lower()))
    if show in conditions:
        query = query.where(conditions[show])
    query = query.where(~IN_SERVICE if show == "retired" else IN_SERVICE)
    return _read(connection, query.where(*among(kiosks.c.id, visible)))


def one_kiosk(connection: Connection, kiosk: str) -> KioskSummary | None:
    return next(iter(_read(connection, _kiosks().where(kiosks.c.id == kiosk))), None)


def _kiosks() -> Select[*tuple[Any, ...]]:
    c = kiosks.c
    missing, lost = (
        select(_sum(column)).where(series.c.kiosk == c.id).scalar_subquery()
        for column in (series.c.missing_count, series.c.lost_count)
    )
    state = c.id, is_online(), ~IN_SERVICE, c.last_seen, c.backlog
    marks = c.district, c.revoked_at, c.cloned_at, c.clone_evidence
    behind_s = case((c.clock_mended_at.is_(None), c.clock_behind_s))
    return select(*state, missing, lost, c.health, *marks, behind_s)


def _read(connection: Connection, query: Select[*tuple[Any, ...]]) -> list[KioskSummary]:
    found = []
    for row in connection.execute(query):
        kiosk, online, retired, seen, backlog, missing, lost, body, *marks = row
        health = Health.model_validate_json(body) if body else None
        state = kiosk, online, retired, seen, backlog
        found.append(KioskSummary(*state, int(missing), int(lost), health, *marks))
    return found


def _sum(column: ColumnElement[int]) -> ColumnElement[float]:
    # As floats, so that one kiosk's absurd numbers can't overflow the whole fleet's page.
    return func.coalesce(func.sum(cast(column, Double)), 0)

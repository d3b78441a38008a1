"""Rates of referral and of poor signal, from the daily counts."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any, NamedTuple

from sqlalchemy import Column, Connection, Select, func, select

from hsdashboard.store.districts import Visible, among
from hsdashboard.store.tables import daily, now


class Tally(NamedTuple):
    recordings: int = 0
    poor_signal: int = 0
    assessed: int = 0  # People who got an answer.
    referred: int = 0  # By the models.
    danger: int = 0  # Referred with a danger sign, whatever the models said.

    @property
    def poor_rate(self) -> float | None:
        return self.poor_signal / self.recordings if self.recordings else None

    @property
    def positive_rate(self) -> float | None:
        return self.referred / self.assessed if self.assessed else None


@dataclass(frozen=True)
class Period:
    """The last `length` days, today included, of either real or simulated screening."""

    length: int
    simulated: bool
    visible: Visible = None

    @property
    def days(self) -> list[date]:
        today = now().date()
        return [today - timedelta(days=back) for back in reversed(range(self.length))]

    def by_kiosk(
        self, connection: Connection, ids: Collection[str] | None = None
    ) -> dict[str, Tally]:
        query = self._sums(daily.c.kiosk)
        if ids is not None:
            query = query.where(daily.c.kiosk.in_(ids))
        return {kiosk: Tally(*sums) for kiosk, *sums in connection.execute(query).all()}

    def by_day(self, connection: Connection) -> list[Tally]:
        found = {day: Tally(*sums) for day, *sums in connection.execute(self._sums(daily.c.day))}
        return [found.get(day, Tally()) for day in self.days]

    def by_kiosk_and_day(
        self, connection: Connection, ids: Collection[str]
    ) -> dict[str, list[Tally]]:
        found: dict[str, dict[date, Tally]] = defaultdict(dict)
        query = self._sums(daily.c.kiosk, daily.c.day).where(daily.c.kiosk.in_(ids))
        for kiosk, day, *sums in connection.execute(query).all():
            found[kiosk][day] = Tally(*sums)
        days, nothing = self.days, Tally()
        return {kiosk: [found[kiosk].get(day, nothing) for day in days] for kiosk in ids}

    def _sums(self, *keys: Column[Any]) -> Select[*tuple[Any, ...]]:
        c, days = daily.c, self.days
        sums = map(func.sum, (c.recordings, c.poor_signal, c.assessed, c.referred, c.danger))
        query = select(*keys, *sums).where(*among(c.kiosk, self.visible)).group_by(*keys)
        return query.where(c.simulated == self.simulated, c.day.between(days[0], days[-1]))

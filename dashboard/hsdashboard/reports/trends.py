"""Rates of referral, of poor signal and of noise, from the daily counts."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from datetime import UTC, date, timedelta, tzinfo
from typing import Any, NamedTuple

from sqlalchemy import Column, Connection, Select, func, select

from hsagent.rules.noise import NOISE_ADVICE
from hsdashboard.store import programme
from hsdashboard.store.districts import Visible, among
from hsdashboard.store.tables import daily

# A kiosk is too noisy when this share of at least so many recent recordings was.
NOISY_SHARE, NOISY_OF_AT_LEAST, NOISY_DAYS = 0.25, 12, 7


class Tally(NamedTuple):
    """Sums of the columns of `daily` that have these names."""

    recordings: int = 0
    poor_signal: int = 0
    assessed: int = 0  # People who got an answer.
    referred: int = 0  # By the models.
    danger: int = 0  # Referred with a danger sign, whatever the models said.
    rhythm: int = 0  # Referred for an irregular rhythm, likewise.
    hum: int = 0  # Recordings that were too noisy, by cause.
    fan: int = 0
    voices: int = 0

    @property
    def too_noisy(self) -> int:
        return self.hum + self.fan + self.voices

    @property
    def noise(self) -> str:
        """The commonest cause."""
        return max(NOISE_ADVICE, key=lambda cause: getattr(self, cause))

    @property
    def noise_advice(self) -> str:
        """What to switch off, for someone who is not at the kiosk."""
        return NOISE_ADVICE[self.noise].replace(", and listen again", "")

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
    zone: tzinfo = UTC

    @property
    def days(self) -> list[date]:
        today = programme.today(self.zone)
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
        sums = (func.sum(c[name]) for name in Tally._fields)
        query = select(*keys, *sums).where(*among(c.kiosk, self.visible)).group_by(*keys)
        return query.where(c.simulated == self.simulated, c.day.between(days[0], days[-1]))


def noisy_kiosks(connection: Connection, simulated: bool, visible: Visible) -> dict[str, Tally]:
    """The kiosks whose rooms are too noisy, each with its recent counts."""
    period = Period(NOISY_DAYS, simulated, visible, programme.time_zone(connection))
    return {
        kiosk: tally
        for kiosk, tally in period.by_kiosk(connection).items()
        if tally.recordings >= NOISY_OF_AT_LEAST
        and tally.too_noisy >= NOISY_SHARE * tally.recordings
    }

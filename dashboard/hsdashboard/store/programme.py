"""The programme's own settings: its time zone, and when and how alerts are worded and sent."""

import re
from datetime import date, datetime, time, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from pydantic import BaseModel, Field, field_validator
from sqlalchemy import Connection, select, update

from hsagent.errors import UserError
from hsdashboard.store.tables import installation, now


class AlertSettings(BaseModel):
    address: str | None = Field(default=None, max_length=200)  # The dashboard's, for links.
    escalate_after_min: int = Field(default=30, ge=1, le=1440)
    digest_hour: int = Field(default=8, ge=0, le=23)
    silent_after_h: int = Field(default=72, ge=1, le=720)

    @field_validator("address")
    @classmethod
    def _is_a_site(cls, address: str | None) -> str | None:
        if address is None:
            return None
        site = address.strip().rstrip("/")
        if not re.fullmatch(r"https?://[\w.:\[\]-]+", site, re.IGNORECASE):
            raise ValueError("write it as https://fleet.example.org, with no path")
        return site


def alert_settings(connection: Connection) -> AlertSettings:
    return AlertSettings(**connection.scalar(select(installation.c.alert_settings)) or {})


def set_alert_settings(connection: Connection, settings: AlertSettings) -> None:
    connection.execute(update(installation).values(alert_settings=settings.model_dump()))


def time_zone(connection: Connection) -> ZoneInfo:
    """The zone of every day, month and due date. `recount.change_time_zone` sets it."""
    return ZoneInfo(connection.scalar(select(installation.c.time_zone)) or "UTC")


@cache
def zone_names() -> list[str]:
    return sorted(name for name in available_timezones() if "/" in name or name == "UTC")


def zone_named(typed: str) -> ZoneInfo:
    wanted = typed.strip().replace(" ", "_").casefold()
    if name := next((name for name in zone_names() if name.casefold() == wanted), None):
        return ZoneInfo(name)
    raise UserError(f"there is no time zone {typed[:80]!r}: name one such as Africa/Nairobi")


def today(zone: tzinfo) -> date:
    return day_of(now(), zone)


def day_of(moment: datetime, zone: tzinfo) -> date:
    return moment.astimezone(zone).date()


def start_of(day: date, zone: tzinfo) -> datetime:
    return datetime.combine(day, time.min, zone)

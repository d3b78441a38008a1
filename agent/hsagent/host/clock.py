"""The board's date, time and time zone, through systemd-timedated."""

import time
import zoneinfo
from dataclasses import dataclass
from datetime import datetime

from hsagent.host.bus import HostError, Service

_NAME = "org.freedesktop.timedate1"
_PATH = "/org/freedesktop/timedate1"
_INTERACTIVE = False
YEARS = range(2025, 2100)
_SETTLE_S = 5.0


@dataclass(frozen=True)
class ClockState:
    epoch_s: float
    zone: str
    synchronised: bool
    zones: list[str]


def read_clock() -> ClockState:
    with Service(_NAME) as timedate:
        now = timedate.properties(_PATH, _NAME)
    zone = now["Timezone"] or "UTC"
    places = {name for name in zoneinfo.available_timezones() if _is_place(name)}
    zones = sorted(places | {"UTC", zone})
    return ClockState(now["TimeUSec"] / 1e6, zone, now["NTPSynchronized"], zones)


def set_clock(zone: str, local: datetime | None) -> None:
    """With no `local` time, only the zone changes. Network time stays on if it was on."""
    place = _zone(zone)
    if local and local.year not in YEARS:
        raise HostError("bad_date", f"{local:%Y-%m-%d} is not a date of this kiosk's life")
    with Service(_NAME) as timedate:
        before = timedate.properties(_PATH, _NAME)
        if zone != before["Timezone"]:
            timedate.call(_PATH, f"{_NAME}.SetTimezone", "sb", zone, _INTERACTIVE)
            time.tzset()
        if local is None:
            return
        # timedated refuses a time while network time is on, even with no network.
        if before["NTP"]:
            timedate.call(_PATH, f"{_NAME}.SetNTP", "bb", False, _INTERACTIVE)
        try:
            _set_time(timedate, round(local.replace(tzinfo=place).timestamp() * 1e6))
        finally:
            if before["NTP"]:
                timedate.call(_PATH, f"{_NAME}.SetNTP", "bb", True, _INTERACTIVE)


def _set_time(timedate: Service, epoch_us: int) -> None:
    """SetNTP answers before the time service has stopped, and until then SetTime is refused."""
    deadline_s, relative = time.monotonic() + _SETTLE_S, False
    while True:
        try:
            timedate.call(_PATH, f"{_NAME}.SetTime", "xbb", epoch_us, relative, _INTERACTIVE)
        except HostError as error:
            if "AutomaticTimeSyncEnabled" not in str(error) or time.monotonic() > deadline_s:
                raise
            time.sleep(0.2)
        else:
            return


def _zone(name: str) -> zoneinfo.ZoneInfo:
    try:
        return zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise HostError("bad_date", f"there is no time zone {name!r}") from None


def _is_place(zone: str) -> bool:
    regions = "Africa America Asia Atlantic Australia Europe Indian Pacific"
    return "/" in zone and zone.partition("/")[0] in regions.split()

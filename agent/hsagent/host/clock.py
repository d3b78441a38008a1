"""The board's date, time and time zone, through systemd-timedated."""

import time
import zoneinfo
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from datetime import datetime

from hsagent.host.bus import PROPERTIES, HostError, Service

_NAME = "org.freedesktop.timedate1"
_PATH = "/org/freedesktop/timedate1"
_INTERACTIVE = False
YEARS = range(2025, 2100)
_SETTLE_S = 10.0
# A time is typed to the minute, and takes a while to type.
_SAME_WITHIN_S = 120.0


@dataclass(frozen=True)
class ClockState:
    """The clock as the settings page shows it, with the time zones to choose from."""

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
    """Set the time zone, and the time if `local` is given. Network time stays on if it was on.

    Raises HostError with the code `clock_not_kept` if the time service overrules the time.
    """
    place = _zone(zone)
    if local and local.year not in YEARS:
        raise HostError("bad_date", f"{local:%Y-%m-%d} is not a date of this kiosk's life")
    epoch_s = local.replace(tzinfo=place).timestamp() if local else None
    with Service(_NAME) as timedate:
        before = timedate.properties(_PATH, _NAME)
        if epoch_s and before["NTP"] and before["NTPSynchronized"]:
            _check_time(timedate, epoch_s, "the clock follows the network's time")
        if zone != before["Timezone"]:
            timedate.call(_PATH, f"{_NAME}.SetTimezone", "sb", zone, _INTERACTIVE)
            time.tzset()
        if epoch_s is None:
            return
        with _network_time_off(timedate) if before["NTP"] else nullcontext():
            _set_time(timedate, round(epoch_s * 1e6))
        cause = "the network has another time, or timesyncd lacks the installer's hsagent.conf"
        _check_time(timedate, epoch_s, cause)


@contextmanager
def _network_time_off(timedate: Service) -> Iterator[None]:
    """Stop the time service for a while: timedated refuses a time beside it, even when offline."""
    timedate.call(_PATH, f"{_NAME}.SetNTP", "bb", False, _INTERACTIVE)
    try:
        yield
    finally:
        changes = timedate.subscribe(_PATH, f"{PROPERTIES}.PropertiesChanged")
        timedate.call(_PATH, f"{_NAME}.SetNTP", "bb", True, _INTERACTIVE)
    # The service may move the clock as it starts, which is after SetNTP has answered.
    timedate.wait(lambda: any("NTP" in changed for _, changed, _ in changes), _SETTLE_S)


def _check_time(timedate: Service, epoch_s: float, cause: str) -> None:
    ahead_s = timedate.properties(_PATH, _NAME)["TimeUSec"] / 1e6 - epoch_s
    if abs(ahead_s) > _SAME_WITHIN_S:
        raise HostError("clock_not_kept", f"the clock is {ahead_s:+.0f} s from that time: {cause}")


def _set_time(timedate: Service, epoch_us: int) -> None:
    """Set the time, trying again while the time service is still stopping."""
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

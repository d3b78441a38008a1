"""The alerts about kiosks: silent, too noisy, or far from the fleet's referral rate."""

from datetime import timedelta
from typing import Any

from sqlalchemy import Connection, Row, delete, select

from hsdashboard.alerts.message import Alert, Cause, counted, listing
from hsdashboard.fleet.models_in_use import healths
from hsdashboard.reports import outliers
from hsdashboard.reports.trends import NOISY_DAYS, Period, noisy_kiosks
from hsdashboard.store import programme
from hsdashboard.store.alert_tables import alerts_sent
from hsdashboard.store.districts import kiosks_in
from hsdashboard.store.kiosks import IN_SERVICE
from hsdashboard.store.tables import kiosks, now

RATE_DAYS = 30
# A trouble that comes and goes is told of no more often than this.
AGAIN_AFTER = timedelta(days=7)
_TOPICS = ("silent", "noisy", "rate")

Troubles = dict[Cause, str]  # Each with what to say of it.


def troubles(connection: Connection) -> Troubles:
    """What is the matter now with the real kiosks that are in service."""
    c, zone = kiosks.c, programme.time_zone(connection)
    in_use = IN_SERVICE, c.revoked_at.is_(None)
    last_seen = dict(connection.execute(select(c.id, c.last_seen).where(*in_use)).all())
    since = now() - timedelta(hours=programme.alert_settings(connection).silent_after_h)
    simulated = {h.kiosk for h in healths(connection, c.last_seen < since) if h.simulated}
    found = {
        Cause("silent", kiosk, seen.isoformat()): (
            f"has been silent since {seen.astimezone(zone):%d %b, %H:%M}."
        )
        for kiosk, seen in last_seen.items()
        if seen and seen < since and kiosk not in simulated
    }
    for kiosk, tally in noisy_kiosks(connection, False, None).items():
        found[Cause("noisy", kiosk, "")] = (
            f"was too noisy in {tally.too_noisy} of {tally.recordings} recordings in {NOISY_DAYS}"
            f" days. {tally.noise_advice}"
        )
    tallies = Period(RATE_DAYS, False, zone=zone).by_kiosk(connection)
    rates = {kiosk: (tally.referred, tally.assessed) for kiosk, tally in tallies.items()}
    for kiosk, side in outliers.departures(rates).items():
        found[Cause("rate", kiosk, side)] = f"has an unusually {side} referral rate."
    return {cause: words for cause, words in found.items() if cause.kiosk in last_seen}


def untold(connection: Connection, destination: Row[Any], found: Troubles) -> Alert | None:
    """One message for all the troubles that a destination has not heard of."""
    c, visible = alerts_sent.c, kiosks_in(connection, destination.districts)
    sent = select(c.topic, c.kiosk, c.id).where(c.destination == destination.id)
    told = set(map(tuple, connection.execute(sent.where(c.topic.in_(_TOPICS)))))
    new = sorted(
        cause for cause in found.keys() - told if visible is None or cause.kiosk in visible
    )
    if not new:
        return None
    address = programme.alert_settings(connection).address
    lines = [f"{cause.kiosk} {found[cause]} {address}/kiosks/{cause.kiosk}" for cause in new]
    title = f"Heart screening: {counted(len({cause.kiosk for cause in new}), 'kiosk')} to check"
    return Alert(title, listing(lines, f"{address}/fleet"), new)


def forget_ended(connection: Connection, found: Troubles) -> None:
    """Let a trouble that has ended be told of again if it returns."""
    c = alerts_sent.c
    old = select(c.topic, c.kiosk, c.id).where(c.topic.in_(_TOPICS), c.at < now() - AGAIN_AFTER)
    for cause in {Cause(*row) for row in connection.execute(old)} - found.keys():
        connection.execute(delete(alerts_sent).filter_by(**cause._asdict()))

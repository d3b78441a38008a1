"""Prometheus metrics. They come from the database, so they cover every worker."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import get_args

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from sqlalchemy import Connection, func, select

from hsdashboard.fleet.commands import UNFINISHED
from hsdashboard.reports.fleet import totals
from hsdashboard.reports.records import Filters, Review, open_counts, referral_counts
from hsdashboard.reports.trends import noisy_kiosks
from hsdashboard.store.alert_tables import destinations
from hsdashboard.store.districts import Visible, among
from hsdashboard.store.tables import commands, daily, records

# Each gauge's name, its column of `daily`, and its meaning.
_SUMS = (
    ("results", "recordings", "Stored results."),
    ("poor_signal_results", "poor_signal", "Stored results with poor signal or an error."),
    ("referred_by_models", "referred", "People whom a model referred."),
    ("referred_by_danger_signs", "danger", "People who had a danger sign."),
    ("referred_by_rhythm", "rhythm", "People who were referred for an irregular rhythm."),
)


@dataclass(frozen=True)
class _Snapshot:
    connection: Connection
    ingesting: bool
    visible: Visible

    def collect(self) -> Iterator[Metric]:
        visible, scalar = self.visible, self.connection.scalar
        fleet, real = totals(self.connection, visible), Filters(simulated=False)
        work = open_counts(self.connection, real, visible)
        plain = {
            "ingest_up": ("1 while this process receives and stores.", self.ingesting),
            "kiosks": ("Kiosks heard from and not retired.", fleet.kiosks),
            "kiosks_online": ("Kiosks that are connected.", fleet.online),
            "kiosks_with_problems": ("Kiosks that report a problem.", fleet.with_problems),
            "kiosks_revoked": ("Kiosks whose certificate was withdrawn.", fleet.revoked),
            "kiosks_cloned": ("Kiosk IDs that are in use on two boards.", fleet.cloned),
            "kiosks_too_noisy": (
                "Kiosks whose rooms have lately been too noisy.",
                len(noisy_kiosks(self.connection, False, visible)),
            ),
            "overdue_referrals": ("Real referrals that are open and overdue.", work["overdue"]),
            "urgent_referrals": ("Real referrals that are open and urgent.", work["urgent"]),
            "backlog_messages": ("Messages that wait on kiosks, when last told.", fleet.backlog),
            "missing_messages": ("Gaps in sequences, being asked for again.", fleet.missing),
            "lost_messages": ("Gaps that the kiosk can no longer fill.", fleet.lost),
            "set_aside_messages": ("Refused messages that are kept.", fleet.set_aside),
            "unfinished_commands": (
                "Commands that no kiosk has finished yet.",
                scalar(select(func.count()).where(UNFINISHED, *among(commands.c.kiosk, visible))),
            ),
        }
        if visible is None:  # No index gives it for some kiosks alone.
            newest = scalar(select(func.max(records.c.received_at)))
            plain["last_received_timestamp_seconds"] = (
                "When the newest result or exam arrived.",
                newest.timestamp() if newest else 0,
            )
            plain["failing_destinations"] = (
                "Destinations to which alerts can't be sent.",
                scalar(select(func.count(destinations.c.failing_since))),
            )
        for name, (meaning, value) in plain.items():
            yield GaugeMetricFamily(f"hsdashboard_{name}", meaning, value=float(value or 0))

        referrals = GaugeMetricFamily(
            "hsdashboard_referrals", "Real referrals, by state of review.", labels=["review"]
        )
        counts = referral_counts(self.connection, real, visible)
        for state in get_args(Review):
            referrals.add_metric([state], counts.get(state, 0))
        yield referrals

        query = select(daily.c.simulated, *(func.sum(daily.c[column]) for _, column, _ in _SUMS))
        query = query.where(*among(daily.c.kiosk, visible)).group_by(daily.c.simulated)
        sums = {simulated: figures for simulated, *figures in self.connection.execute(query)}
        for place, (name, _, meaning) in enumerate(_SUMS):
            family = GaugeMetricFamily(f"hsdashboard_{name}", meaning, labels=["simulated"])
            for simulated in (False, True):
                value = sums[simulated][place] if simulated in sums else 0
                family.add_metric([str(simulated).lower()], value)
            yield family


def exposition(connection: Connection, *, ingesting: bool, visible: Visible = None) -> bytes:
    registry = CollectorRegistry()
    registry.register(_Snapshot(connection, ingesting, visible))
    return generate_latest(registry)

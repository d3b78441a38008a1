"""Prometheus metrics. They come from the database, so they cover every worker."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import get_args

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from sqlalchemy import Connection, func, select

from hsdashboard.fleet.commands import UNFINISHED
from hsdashboard.reports.fleet import totals
from hsdashboard.reports.records import Filters, Review, referral_counts
from hsdashboard.store.tables import daily, records


@dataclass(frozen=True)
class _Snapshot:
    connection: Connection
    ingesting: bool

    def collect(self) -> Iterator[Metric]:
        fleet, scalar = totals(self.connection), self.connection.scalar
        newest = scalar(select(func.max(records.c.received_at)))
        plain = {
            "ingest_up": ("1 while this process receives and stores.", self.ingesting),
            "kiosks": ("Kiosks heard from and not retired.", fleet.kiosks),
            "kiosks_online": ("Kiosks that are connected.", fleet.online),
            "kiosks_with_problems": ("Kiosks that report a problem.", fleet.with_problems),
            "backlog_messages": ("Messages that wait on kiosks, when last told.", fleet.backlog),
            "missing_messages": ("Gaps in sequences, being asked for again.", fleet.missing),
            "lost_messages": ("Gaps that the kiosk can no longer fill.", fleet.lost),
            "set_aside_messages": ("Refused messages that are kept.", fleet.set_aside),
            "unfinished_commands": (
                "Commands that no kiosk has finished yet.",
                scalar(select(func.count()).where(UNFINISHED)),
            ),
            "last_received_timestamp_seconds": (
                "When the newest result or exam arrived.",
                newest.timestamp() if newest else 0,
            ),
        }
        for name, (meaning, value) in plain.items():
            yield GaugeMetricFamily(f"hsdashboard_{name}", meaning, value=float(value or 0))

        referrals = GaugeMetricFamily(
            "hsdashboard_referrals", "Real referrals, by state of review.", labels=["review"]
        )
        counts = referral_counts(self.connection, Filters(simulated=False))
        for state in get_args(Review):
            referrals.add_metric([state], counts.get(state, 0))
        yield referrals

        for name, column, meaning in (
            ("results", "recordings", "Stored results."),
            ("poor_signal_results", "poor_signal", "Stored results with poor signal or an error."),
        ):
            family = GaugeMetricFamily(f"hsdashboard_{name}", meaning, labels=["simulated"])
            for simulated in (False, True):
                query = select(func.sum(daily.c[column])).where(daily.c.simulated == simulated)
                family.add_metric([str(simulated).lower()], scalar(query) or 0)
            yield family


def exposition(connection: Connection, *, ingesting: bool) -> bytes:
    registry = CollectorRegistry()
    registry.register(_Snapshot(connection, ingesting))
    return generate_latest(registry)

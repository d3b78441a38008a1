"""The tables of alerts: where they go, and what has been sent. A change needs a migration."""

from sqlalchemy import JSON, Column, Integer, Table, Text

from hsdashboard.store.tables import Moment, metadata

destinations = Table(
    "destinations",
    metadata,
    Column("id", Text, primary_key=True),  # Random, so that it means the same after a restore.
    Column("name", Text, nullable=False),
    Column("audience", Text, nullable=False),
    Column("districts", JSON(none_as_null=True)),  # Empty for the whole fleet.
    Column("service", Text, nullable=False),
    Column("url", Text, nullable=False),  # It holds the secrets, and is never shown.
    Column("sent_at", Moment),
    Column("busy_until", Moment),  # A process is sending, or the next try is not yet due.
    Column("failures", Integer, nullable=False),  # In a row.
    Column("failing_since", Moment),
    Column("fault", Text),
)

# An alert waits for as long as its cause is in the database and has no row here.
alerts_sent = Table(
    "alerts_sent",
    metadata,
    Column("destination", Text, primary_key=True),
    Column("topic", Text, primary_key=True),
    Column("kiosk", Text, primary_key=True),  # Empty text for a digest.
    Column("id", Text, primary_key=True),  # The record's, or whatever tells episodes apart.
    Column("at", Moment, nullable=False),
)

# The urgent referrals that a clinician has looked at.
opened_referrals = Table(
    "opened_referrals",
    metadata,
    Column("kiosk", Text, primary_key=True),
    Column("id", Text, primary_key=True),
    Column("at", Moment, nullable=False),
)

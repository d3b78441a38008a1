"""The tables of follow-up, the report, the models and the log. A change needs a migration."""

from sqlalchemy import JSON, BigInteger, Boolean, Column, Index, Integer, Table, Text

from hsdashboard.store.measures import MEASURES
from hsdashboard.store.tables import Moment, RowNumber, count_column, metadata

# What clinicians have recorded about a record. `reviews` holds the history.
follow_ups = Table(
    "follow_ups",
    metadata,
    Column("record", BigInteger, primary_key=True, autoincrement=False),
    Column("state", Text),  # Only where the kiosk did not refer: a referral's is `records.review`.
    Column("heard", Text),
    Column("diagnoses", JSON, nullable=False),
    Column("basis", Text),  # Set if and only if there is a diagnosis.
    Column("reference", Text),  # A correction, as typed. Empty text removes the kiosk's.
)

# The programme's report, kept in step with `records` so that it reads no record.
monthly = Table(
    "monthly",
    metadata,
    Column("simulated", Boolean, primary_key=True),
    Column("age_band", Text, primary_key=True),
    Column("sex", Text, primary_key=True),
    Column("month", Text, primary_key=True),  # Of the screening, as 2026-03.
    Column("kiosk", Text, primary_key=True),
    *map(count_column, MEASURES),
    sqlite_with_rowid=False,
)

# Counts of exams, kept in step at ingest so that the Models page reads no message.
model_counts = Table(
    "model_counts",
    metadata,
    Column("model", Text, primary_key=True),
    Column("kiosk", Text, primary_key=True),
    Column("simulated", Boolean, primary_key=True),
    Column("label", Text, nullable=False),
    Column("exams", Integer, nullable=False),
    Column("positives", Integer, nullable=False),
    Column("first_record", BigInteger),  # The numbers between which the kiosk ran the model.
    Column("last_record", BigInteger),
)

# Each model's answer for each diagnosed exam, beside what the diagnosis says.
model_answers = Table(
    "model_answers",
    metadata,
    Column("record", BigInteger, primary_key=True),
    Column("model", Text, primary_key=True),
    Column("kiosk", Text, nullable=False),
    Column("simulated", Boolean, nullable=False),
    Column("referred", Boolean, nullable=False),
    Column("positive", Boolean, nullable=False),
    Column("diseased", Boolean, nullable=False),
    Column("outcome", Text),  # By this model alone, as the rule for referral takes it.
)

access_log = Table(
    "access_log",
    metadata,
    Column("number", RowNumber, primary_key=True),
    Column("at", Moment, nullable=False),
    Column("who", Text, nullable=False),
    Column("action", Text, nullable=False),
    Column("kiosk", Text),
    Column("record_id", Text),
    Column("detail", Text, nullable=False),
    Index("access_log_by_person", "who", "at"),
)

# One random key, from which a data set's pseudonyms are derived.
pseudonym_key = Table("pseudonym_key", metadata, Column("key", Text, primary_key=True))

"""The tables. Any change here needs a migration in migrations/versions."""

from datetime import UTC, datetime
from typing import Any

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Date,
    DateTime,
    Dialect,
    Double,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    TypeDecorator,
    select,
    true,
)

metadata = MetaData()
RowNumber = BigInteger().with_variant(Integer(), "sqlite")  # SQLite counts up only an INTEGER.


def now() -> datetime:
    return datetime.now(UTC)


class Moment(TypeDecorator[datetime]):
    """A time in UTC, whatever the server's zone. SQLite would drop the zone unconverted."""

    impl = DateTime
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and value.astimezone(UTC).replace(tzinfo=None)

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and value.replace(tzinfo=UTC)


def _required(name: str, kind: Any) -> Column[Any]:
    return Column(name, kind, nullable=False)


def count_column(name: str) -> Column[int]:
    return Column(name, Integer, nullable=False, server_default="0")


def _partial_index(name: str, *columns: str, where: Any) -> None:
    indexed = [where.left.table.c[column] for column in columns]
    Index(name, *indexed, sqlite_where=where, postgresql_where=where)


installation = Table(
    "installation",
    metadata,
    Column("id", Text, primary_key=True),
    Column("sound_days", Integer),  # How long sound is kept, if not for the default period.
    Column("server_id", Text),  # No restore changes it, so it tells this server's own backups.
    Column("time_zone", Text),  # Empty for UTC.
    Column("alert_settings", JSON(none_as_null=True)),
)

kiosks = Table(
    "kiosks",
    metadata,
    Column("id", Text, primary_key=True),
    Column("connected", Boolean),  # What its last status said.
    Column("last_seen", Moment),
    Column("retired_at", Moment),  # Cleared when it is heard from again.
    Column("backlog", BigInteger),
    Column("has_problems", Boolean),
    Column("health", Text),  # Its last health message.
    Column("district", Text),
    Column("revoked_at", Moment),
    Column("cloned_at", Moment),  # When its ID was found to be in use on two boards.
    Column("clone_evidence", Text),
    Column("clock_right_at", Moment),  # When its trusted clock last proved right.
    Column("clock_behind_s", Double),  # How slow it was when it last proved wrong.
    Column("clock_mended_at", Moment),  # When it first proved right after that.
)

# Who has reported under each kiosk's ID. A kiosk that names no board has a row for each boot.
boards = Table(
    "boards",
    metadata,
    Column("kiosk", Text, primary_key=True),
    Column("id", Text, primary_key=True),
    _required("heard_at", Moment),  # This and the next five are from its last health message.
    Column("sent_at", Moment),  # Only if its clock was trusted.
    _required("boot_id", Text),
    _required("monotonic_s", Double),
    _required("series", Text),
    _required("last_seq", BigInteger),
    _required("resent", JSON),  # By series, how far this board has sent everything again.
    Column("earlier_series", JSON(none_as_null=True)),  # The last number of each.
)

# Results and exams. The message is in `body`; the other columns are there to be searched.
records = Table(
    "records",
    metadata,
    Column("number", RowNumber, primary_key=True),
    _required("kiosk", Text),
    _required("id", Text),
    _required("kind", Text),
    _required("status", Text),  # A result's status, or an exam's outcome.
    _required("simulated", Boolean),
    _required("recorded_at", Moment),  # Our best estimate.
    _required("time_source", Text),
    _required("received_at", Moment),
    Column("boot_id", Text),  # Only where the kiosk's clock can't be believed.
    Column("monotonic_s", Double),
    Column("exam_id", Text),
    Column("reference", Text),  # Case-folded.
    _required("assessed", Boolean),  # The models gave an answer that could have been a referral.
    Column("review", Text),  # Only for a referral.
    _required("body", Text),
    Column("code", Text),  # The slip's, in the form in which it is searched for.
    Column("by_model", Boolean),  # Empty in rows from before danger signs, when only models refer.
    Column("danger", Boolean),  # Referred with a danger sign.
    Column("urgent", Boolean),
    Column("consent", Boolean),
    Column("owner", Text),
    Column("due_on", Date),  # Empty unless someone has moved it from the usual delay.
    Column("by_rhythm", Boolean),
    Column("noise", Text),  # What made a result, or a whole exam, too noisy.
    Column("age_band", Text),  # This and `sex` are set if the record stands for a person.
    Column("sex", Text),
    Column("is_repeat", Boolean),  # Reviewed as a repeat or a test, whether referred or not.
    Column("diagnoses", Text),  # Those of `follow_ups`, separated by spaces.
    Column("attended_on", Date),
    Column("under_way", Boolean),  # Only a danger notice has come, and not yet the exam.
    Column("noticed_at", Moment),  # When the first such notice arrived.
    Index("records_once", "kiosk", "id", unique=True),
    # Lists run from newest to oldest, so each filter's index ends in the order of the list.
    Index("records_by_time", "kind", "recorded_at", "number"),
    Index("records_by_kiosk", "kiosk", "kind", "recorded_at", "number"),
    Index("records_by_status", "status", "recorded_at", "number"),
    Index("records_by_arrival", "received_at"),
)
_c = records.c
_partial_index("records_simulated", "kind", "recorded_at", "number", where=_c.simulated == true())
_partial_index(
    "referrals",
    *("simulated", "recorded_at", "number", "review"),
    *("kiosk", "urgent", "danger", "due_on", "owner"),  # So that counting reads only the index.
    where=_c.review.is_not(None),
)
_partial_index("records_by_code", "code", where=_c.code.is_not(None))
_partial_index("records_by_exam", "exam_id", "kiosk", where=_c.exam_id.is_not(None))
_partial_index("records_by_reference", "reference", where=_c.reference.is_not(None))
_partial_index("records_undated", "kiosk", "boot_id", "time_source", where=_c.boot_id.is_not(None))
_partial_index("urgent_referrals", "review", where=_c.urgent == true())
_partial_index("exams_under_way", "id", where=_c.under_way == true())
_partial_index("diagnosed", "kiosk", "number", where=_c.diagnoses.is_not(None))
_partial_index(
    "people",
    *("kiosk", "number", "simulated", "age_band", "kind", "review", "is_repeat", "under_way"),
    where=_c.age_band.is_not(None),
)
WITHOUT_BODY = select(*(column for column in records.c if column.name != "body"))

# A result's recording. The row outlives the sound, so that the kiosk is not asked for it again.
sounds = Table(
    "sounds",
    metadata,
    Column("kiosk", Text, primary_key=True),
    Column("id", Text, primary_key=True),
    _required("state", Text),  # receiving, stored, expired or dropped.
    _required("detail", Text),
    _required("updated_at", Moment),
    _required("size", Integer),
    Column("offer", Text),  # The kiosk's message, with the checksum and the times of S1 and S2.
    Column("flac", LargeBinary),
    Index("sounds_by_age", "state", "updated_at"),
)

sound_chunks = Table(
    "sound_chunks",
    metadata,
    Column("kiosk", Text, primary_key=True),
    Column("id", Text, primary_key=True),
    Column("offset", Integer, primary_key=True),
    _required("data", LargeBinary),
)

# The IDs of erased exams and lone results. They are kept for ever, so that none comes back.
erasures = Table(
    "erasures",
    metadata,
    Column("id", Text, primary_key=True),
    Column("kiosk", Text, primary_key=True),
    _required("user_name", Text),
    _required("at", Moment),
    Column("confirmed_at", Moment),  # When the kiosk said that its copy had gone.
    Column("purged_at", Moment),  # When the database's files were cleared of it.
    Index("erasures_by_kiosk", "kiosk"),
    Index("erasures_by_purge", "purged_at"),
)

labels = Table("labels", metadata, Column("label", Text, primary_key=True))

reviews = Table(
    "reviews",
    metadata,
    Column("number", RowNumber, primary_key=True),
    _required("record", BigInteger),
    _required("user_name", Text),
    _required("at", Moment),
    _required("state", Text),
    _required("note", Text),
    Column("changes", JSON(none_as_null=True)),
    Index("reviews_by_record", "record"),
)

# Counts of `records`, kept in step at ingest so that no page has to add up a million rows.
daily = Table(
    "daily",
    metadata,
    Column("kiosk", Text, primary_key=True),
    Column("simulated", Boolean, primary_key=True),
    Column("day", Date, primary_key=True),
    _required("recordings", Integer),
    _required("poor_signal", Integer),
    _required("assessed", Integer),
    _required("referred", Integer),  # By the models.
    count_column("danger"),  # Referred with a danger sign.
    count_column("rhythm"),  # Referred for an irregular rhythm.
    *map(count_column, ("hum", "fan", "voices")),  # Recordings that were too noisy, by cause.
    Index("daily_by_day", "simulated", "day"),
)

series = Table(
    "series",
    metadata,
    Column("kiosk", Text, primary_key=True),
    Column("id", Text, primary_key=True),
    _required("expected", BigInteger),  # Every number up to this should have arrived.
    _required("issued", BigInteger),  # The last number that the kiosk has given out.
    _required("missing", JSON),
    _required("lost", JSON),  # Ranges that the kiosk says it no longer has.
    _required("missing_count", BigInteger),
    _required("lost_count", BigInteger),
    Column("ask_at", Moment),
    _required("asks", Integer),
    Column("lost_by", JSON(none_as_null=True)),  # The series of each card that has said so.
)
_partial_index("series_to_mend", "ask_at", where=series.c.ask_at.is_not(None))

boots = Table(
    "boots",
    metadata,
    Column("id", Text, primary_key=True),
    Column("kiosk", Text, primary_key=True),
    _required("started_at", Moment),
    _required("source", Text),
)

set_aside = Table(
    "set_aside",
    metadata,
    Column("number", RowNumber, primary_key=True),
    _required("digest", Text),
    _required("received_at", Moment),
    _required("topic", Text),
    _required("reason", Text),
    _required("size", Integer),
    _required("payload", LargeBinary),
    Index("set_aside_once", "digest", unique=True),
)

packages = Table(
    "packages",
    metadata,
    Column("number", RowNumber, primary_key=True),
    _required("digest", Text),
    _required("label", Text),
    _required("model", Text),
    _required("serial", BigInteger),
    _required("size", Integer),
    _required("added_at", Moment),
    _required("data", LargeBinary),
    Index("packages_once", "digest", unique=True),
)

releases = Table(
    "releases",
    metadata,
    Column("number", RowNumber, primary_key=True),
    _required("digest", Text),
    _required("signed", Text),
    _required("added_at", Moment),
    Index("releases_once", "digest", unique=True),
)

# The releases' wheels, each once, in the pieces in which they are sent.
wheel_chunks = Table(
    "wheel_chunks",
    metadata,
    Column("sha256", Text, primary_key=True),
    Column("start", BigInteger, primary_key=True),
    _required("data", LargeBinary),
)

commands = Table(
    "commands",
    metadata,
    Column("number", RowNumber, primary_key=True),
    _required("id", Text),
    _required("kiosk", Text),
    _required("action", Text),
    _required("body", Text),
    Column("label", Text),
    Column("package", BigInteger),
    Column("user_name", Text),
    _required("state", Text),
    _required("detail", Text),
    _required("updated_at", Moment),
    Column("offset", BigInteger),  # Where the chunk that the kiosk asked for starts.
    _required("chunk_wanted", Boolean),
    Column("due_at", Moment),  # When to publish next. Empty once the command is over.
    _required("sends", Integer),
    Column("release", BigInteger),
    Index("commands_once", "id", unique=True),
    Index("commands_by_kiosk", "kiosk", "number"),
    Index("commands_by_package", "package", "state"),
)
_partial_index("commands_due", "due_at", where=commands.c.due_at.is_not(None))

users = Table(
    "users",
    metadata,
    Column("name", Text, primary_key=True),
    _required("password_hash", Text),
    _required("admin", Boolean),
    Column("viewer", Boolean),
    Column("districts", JSON(none_as_null=True)),  # Empty for all districts.
)

sessions = Table(
    "sessions",
    metadata,
    Column("digest", Text, primary_key=True),
    _required("user_name", Text),
    _required("expires_at", Moment),
)

tokens = Table(
    "tokens",
    metadata,
    Column("digest", Text, primary_key=True),
    _required("name", Text),
    _required("created_at", Moment),
    Column("audio", Boolean),
    Column("districts", JSON(none_as_null=True)),
)

attempts = Table(
    "attempts",
    metadata,
    Column("scope", Text, primary_key=True),
    Column("attempt", Text, primary_key=True),
    _required("at", Moment),
)

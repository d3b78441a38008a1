"""Finds results, exams and referrals, newest first and a page at a time."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from typing import Annotated, Any, Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, field_validator, model_validator
from sqlalchemy import (
    BigInteger,
    ColumnElement,
    Connection,
    Row,
    false,
    func,
    literal,
    select,
    true,
    tuple_,
)

from hsagent.messages.exam import Exam, Outcome
from hsagent.messages.result import Result
from hsagent.messages.topics import KioskId
from hsdashboard.store.database import storable
from hsdashboard.store.tables import Moment, records

Listing = Literal["results", "exams", "referrals"]
Review = Literal["new", "reviewed", "confirmed", "not_confirmed", "did_not_attend", "repeat"]
TimeSource = Literal["kiosk", "corrected", "estimated", "unknown"]
Day = Annotated[date, Field(ge=date(1970, 1, 1), lt=date(9000, 1, 1))]

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
MICROSECOND = timedelta(microseconds=1)
SOON = timedelta(minutes=30)
KINDS = {"results": "result", "exams": "exam"}

Conditions = dict[str, ColumnElement[bool]]
# Narrowest first, each with the other conditions that its index serves.
INDEXED_TOGETHER = {
    "reference": (),
    "kiosk": ("kind", "since", "until"),
    "received": (),
    "referral": ("real", "simulated", "since", "until"),
    "simulated": ("kind", "since", "until"),
    "status": ("since", "until"),
    "kind": ("since", "until"),
}


class Filters(BaseModel):
    model_config = ConfigDict(extra="forbid")  # A misspelt filter must not return everyone.

    kiosk: KioskId | None = None
    status: Literal["ok", "poor_signal", "error"] | Outcome | None = Field(
        default=None, description="A result's status, or an exam's outcome."
    )
    simulated: bool | None = Field(
        default=None, description="Both real and simulated if not given."
    )
    since: Day | None = Field(default=None, description="The first day of recording, in UTC.")
    until: Day | None = Field(default=None, description="The last day of recording, in UTC.")
    received_since: AwareDatetime | None = Field(
        default=None, description="Orders the list by arrival."
    )
    reference: str | None = Field(
        default=None, max_length=200, description="An exam's, in any case."
    )
    review: Review | None = Field(default=None, description="Only referrals in this state.")
    limit: int = Field(default=100, ge=1, le=1000)
    cursor: str | None = Field(
        default=None,
        pattern=r"^[0-9]{1,17}-[0-9]{1,18}$",
        description="From the last page's `next`.",
    )

    @model_validator(mode="before")
    @classmethod
    def _drop_blanks(cls, given: Any) -> Any:
        trimmed = {key: v.strip() if isinstance(v, str) else v for key, v in given.items()}
        return {key: value for key, value in trimmed.items() if value != ""}

    @field_validator("received_since")
    @classmethod
    def _in_range(cls, moment: datetime | None) -> datetime | None:
        if moment and not 1970 <= moment.year < 9000:
            raise ValueError("the year must be from 1970 to 8999")
        return moment


@dataclass(frozen=True)
class Record:
    number: int
    message: Result | Exam
    recorded_at: datetime
    time_source: TimeSource
    received_at: datetime
    review: Review | None

    @classmethod
    def of(cls, row: Row[Any]) -> "Record":
        message = (Exam if row.kind == "exam" else Result).model_validate_json(row.body)
        return cls(
            row.number, message, row.recorded_at, row.time_source, row.received_at, row.review
        )

    @property
    def is_exam(self) -> bool:
        return isinstance(self.message, Exam)

    @property
    def unassessed(self) -> bool:
        """Too little was heard for the exam's negative findings to rule anything out."""
        return isinstance(self.message, Exam) and self.message.outcome == "could_not_assess"

    def to_dict(self) -> dict[str, Any]:
        """The message as it came, with our best time in place of the kiosk's."""
        sent = self.message.model_dump(mode="json", by_alias=True)
        return sent | {
            "recorded_at": timestamp(self.recorded_at),
            "time_source": self.time_source,
            "reported_at": sent["recorded_at"],
            "received_at": timestamp(self.received_at),
            "review": self.review,
        }


def timestamp(moment: datetime) -> str:
    return moment.isoformat().replace("+00:00", "Z")


def find(
    connection: Connection, listing: Listing, filters: Filters
) -> tuple[list[Record], str | None]:
    """A page, and the cursor of the next if there is one."""
    order = records.c.received_at if filters.received_since else records.c.recorded_at
    query = select(records).where(*_conditions(connection, listing, filters).values())
    if filters.cursor:
        microseconds, number = map(int, filters.cursor.split("-"))
        last = literal(EPOCH + microseconds * MICROSECOND, Moment()), literal(number, BigInteger())
        query = query.where(tuple_(order, records.c.number) < tuple_(*last))
    query = query.order_by(order.desc(), records.c.number.desc()).limit(filters.limit + 1)
    rows = connection.execute(query).all()
    page = [Record.of(row) for row in rows[: filters.limit]]
    if len(rows) == len(page):
        return page, None
    return page, f"{(getattr(page[-1], order.name) - EPOCH) // MICROSECOND}-{page[-1].number}"


def _conditions(connection: Connection, listing: Listing, filters: Filters) -> Conditions:
    c = records.c
    found: Conditions = {"kind": c.kind == KINDS[listing]} if listing in KINDS else {}
    for name in ("kiosk", "status", "review"):
        if value := getattr(filters, name):
            found[name] = c[name] == value
    # The constants are written into the SQL, or no partial index would match.
    if listing == "referrals" or filters.review:
        found["referral"] = c.review.is_not(None)
    if filters.simulated is not None:
        name, constant = ("simulated", true()) if filters.simulated else ("real", false())
        found[name] = c.simulated == constant
    if filters.reference:
        found["reference"] = c.reference == storable(filters.reference).casefold()
    if filters.since:
        found["since"] = c.recorded_at >= datetime.combine(filters.since, time.min, UTC)
    if filters.until:
        found["until"] = c.recorded_at <= datetime.combine(filters.until, time.max, UTC)
    if filters.received_since:
        found["received"] = c.received_at >= filters.received_since
    return _steered(found) if connection.dialect.name == "sqlite" else found


def _steered(conditions: Conditions) -> Conditions:
    """Hide from SQLite's planner all that the narrowest condition's index has no use for.

    With no statistics it would walk a million rows in order of time to find a rare value.
    """
    narrowest = next(name for name in INDEXED_TOGETHER if name in conditions)
    visible = (narrowest, *INDEXED_TOGETHER[narrowest])
    return {
        name: condition if name in visible else func.coalesce(condition, false())
        for name, condition in conditions.items()
    }


def by_id(connection: Connection, kiosk: str, record_id: str) -> Record | None:
    query = select(records).where(records.c.kiosk == kiosk, records.c.id == record_id)
    row = connection.execute(query).first()
    return Record.of(row) if row else None


def results_of(connection: Connection, exam: Exam) -> list[Record]:
    """Every attempt at every site, in the order in which they were made."""
    query = select(records).where(records.c.exam_id == exam.id, records.c.kiosk == exam.kiosk)
    return sorted(map(Record.of, connection.execute(query.limit(200))), key=lambda r: r.message.seq)


def exam_after(connection: Connection, lone: Record) -> Record | None:
    """The exam that may be the same person's: a kiosk asks for one when a recording is positive."""
    c, start = records.c, lone.recorded_at
    query = select(records).where(
        c.kiosk == lone.message.kiosk, c.kind == "exam", c.recorded_at.between(start, start + SOON)
    )
    row = connection.execute(query.order_by(c.recorded_at).limit(1)).first()
    return Record.of(row) if row else None


def referral_counts(connection: Connection, filters: Filters) -> dict[str, int]:
    """How many of the referrals that the other filters match are in each state of review."""
    conditions = _conditions(connection, "referrals", filters.model_copy(update={"review": None}))
    review = records.c.review
    query = select(review, func.count()).where(*conditions.values()).group_by(review)
    return {state: count for state, count in connection.execute(query)}  # noqa: C416

"""Finds results, exams and referrals, newest first and a page at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta, tzinfo
from typing import Any, Literal

from sqlalchemy import BigInteger, Connection, Row, func, literal, select, true, tuple_

from hsagent.exam.slip_code import code_for, searchable
from hsagent.messages.exam import Exam
from hsagent.messages.result import Result
from hsagent.rules.outcome import sound_outcome
from hsdashboard.reports.filters import DUE_AFTER, OPEN_STATES, conditions_for, due_conditions
from hsdashboard.reports.filters import INDEXED_TOGETHER as INDEXED_TOGETHER
from hsdashboard.reports.filters import KINDS as KINDS
from hsdashboard.reports.filters import Conditions as Conditions
from hsdashboard.reports.filters import Filters as Filters
from hsdashboard.reports.filters import Listing as Listing
from hsdashboard.store import programme
from hsdashboard.store.diagnoses import Review as Review
from hsdashboard.store.districts import Visible, among
from hsdashboard.store.follow_up import Day as Day
from hsdashboard.store.follow_up import FollowUp, stored_for
from hsdashboard.store.tables import Moment, records

TimeSource = Literal["kiosk", "corrected", "estimated", "unknown"]

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
MICROSECOND = timedelta(microseconds=1)
SOON = timedelta(minutes=30)


@dataclass(frozen=True)
class Record:
    """A stored message, as the kiosk sent it, and what the dashboard has added."""

    number: int
    message: Result | Exam
    recorded_at: datetime
    time_source: TimeSource
    received_at: datetime
    review: Review | None  # None unless it is a referral.
    follow_up: FollowUp = field(default_factory=FollowUp)
    zone: tzinfo = UTC  # The programme's, in which due dates fall.
    under_way: bool = False  # The message is a danger notice, and the exam has yet to come.

    @classmethod
    def of(cls, row: Row[Any], stored: Row[Any] | None = None, zone: tzinfo = UTC) -> "Record":
        """A record from its row, and its row of `follow_ups` if it has one."""
        message = (Exam if row.kind == "exam" else Result).model_validate_json(row.body)
        fields: dict[str, Any] = (
            {"reference": message.reference} if isinstance(message, Exam) else {}
        )
        if stored:
            fields |= {name: getattr(stored, name) for name in ("state", "heard", "basis")}
            fields["diagnoses"] = stored.diagnoses
            if stored.reference is not None:
                fields["reference"] = stored.reference or None
        if row.review:
            fields |= {"state": row.review, "owner": row.owner, "due_on": _due_on(row, zone)}
            fields["attended_on"] = row.attended_on
        times = row.recorded_at, row.time_source, row.received_at
        return cls(
            row.number, message, *times, row.review, FollowUp(**fields), zone, bool(row.under_way)
        )

    @property
    def is_exam(self) -> bool:
        return isinstance(self.message, Exam)

    @property
    def unassessed(self) -> bool:
        """Whether too little was heard for the exam's negative findings to rule anything out."""
        return isinstance(self.message, Exam) and sound_outcome(self.message) == "could_not_assess"

    @property
    def is_open(self) -> bool:
        return self.review in OPEN_STATES

    @property
    def overdue(self) -> bool:
        """Whether it is open past its due date. An urgent referral is late on that day already."""
        if not self.is_open or self.follow_up.due_on is None:
            return False
        urgent = isinstance(self.message, Exam) and self.message.urgent
        return self.follow_up.due_on < programme.today(self.zone) + timedelta(days=urgent)

    @property
    def reviewable(self) -> bool:
        return self.is_exam or self.review is not None

    def to_dict(self) -> dict[str, Any]:
        """The message as it came, with our best time and reference in place of the kiosk's."""
        sent = self.message.model_dump(mode="json", by_alias=True)
        added: dict[str, Any] = {
            "recorded_at": timestamp(self.recorded_at),
            "time_source": self.time_source,
            "reported_at": sent["recorded_at"],
            "received_at": timestamp(self.received_at),
            "review": self.review,
            "follow_up": self.follow_up.model_dump(mode="json") if self.reviewable else None,
        }
        if self.is_exam:
            added["reference"] = self.follow_up.reference
            added["reported_reference"] = sent["reference"]
        return sent | added


def _due_on(row: Row[Any], zone: tzinfo) -> date:
    day = programme.day_of(row.recorded_at, zone)
    return row.due_on or (min(day, programme.today(zone)) if row.urgent else day + DUE_AFTER)


def timestamp(moment: datetime) -> str:
    return moment.isoformat().replace("+00:00", "Z")


def with_follow_ups(connection: Connection, rows: Sequence[Row[Any]]) -> list[Record]:
    stored = stored_for(
        connection, [row.number for row in rows if row.kind == "exam" or row.review]
    )
    zone = programme.time_zone(connection)
    return [Record.of(row, stored.get(row.number), zone) for row in rows]


def find(
    connection: Connection,
    listing: Listing,
    filters: Filters,
    visible: Visible = None,
    *,
    under_way: bool = False,
) -> tuple[list[Record], str | None]:
    """A page, and the cursor of the next if there is one.

    Exams that are `under_way` are for the pages alone: a program keeps the first copy that it gets.
    """
    order = records.c.received_at if filters.received_since else records.c.recorded_at
    query = select(records).where(*conditions_for(connection, listing, filters, visible))
    if not under_way:
        query = query.where(records.c.under_way.is_(None))
    if filters.cursor:
        microseconds, number = map(int, filters.cursor.split("-"))
        last = literal(EPOCH + microseconds * MICROSECOND, Moment()), literal(number, BigInteger())
        query = query.where(tuple_(order, records.c.number) < tuple_(*last))
    query = query.order_by(order.desc(), records.c.number.desc()).limit(filters.limit + 1)
    rows = connection.execute(query).all()
    page = with_follow_ups(connection, rows[: filters.limit])
    if len(rows) == len(page):
        return page, None
    return page, f"{(getattr(page[-1], order.name) - EPOCH) // MICROSECOND}-{page[-1].number}"


def by_id(connection: Connection, kiosk: str, record_id: str) -> Record | None:
    query = select(records).where(records.c.kiosk == kiosk, records.c.id == record_id)
    return next(iter(with_follow_ups(connection, connection.execute(query).all())), None)


def moved_to(connection: Connection, record_id: str) -> str | None:
    """The kiosk that now holds an exam whose danger notice came under an earlier kiosk ID."""
    c = records.c
    query = select(c.kiosk).where(c.code.is_not(None), c.code == searchable(code_for(record_id)))
    return connection.scalar(query.where(c.id == record_id, c.noticed_at.is_not(None)))


def has_simulated(connection: Connection, visible: Visible) -> bool:
    c = records.c
    query = select(c.number).where(c.simulated == true(), *among(c.kiosk.concat(""), visible))
    # In the order of the index that holds only these, so that no other record is read.
    return connection.scalar(query.order_by(c.kind, c.recorded_at).limit(1)) is not None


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


def referral_counts(
    connection: Connection, filters: Filters, visible: Visible = None
) -> dict[str, int]:
    """How many of the referrals that the other filters match are in each state of review."""
    others = filters.model_copy(update={"review": None, "due": None})
    conditions, review = conditions_for(connection, "referrals", others, visible), records.c.review
    query = select(review, func.count()).where(*conditions).group_by(review)
    return {state: count for state, count in connection.execute(query)}  # noqa: C416


def open_counts(
    connection: Connection, filters: Filters, visible: Visible, owner: str = ""
) -> dict[str, int]:
    """How many open referrals there are, and are overdue, urgent, with a danger sign or owned."""
    others = filters.model_copy(update={"review": None, "due": "open", "danger": None})
    others.owner = others.rhythm = others.urgent = None
    kinds = due_conditions(programme.time_zone(connection))
    kinds |= {"danger": records.c.danger == true(), "owned": records.c.owner == owner}
    query = select(*(func.count().filter(condition) for condition in kinds.values()))
    query = query.where(*conditions_for(connection, "referrals", others, visible))
    return dict(zip(kinds, connection.execute(query).one(), strict=True))

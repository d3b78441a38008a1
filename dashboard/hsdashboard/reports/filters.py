"""The filters of lists and exports, and the SQL conditions that they stand for."""

from datetime import UTC, datetime, timedelta, tzinfo
from typing import Any, Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, field_validator, model_validator
from sqlalchemy import ColumnElement, Connection, and_, false, func, or_, select, true

from hsagent.exam.slip_code import searchable
from hsagent.messages.exam import Outcome
from hsagent.messages.topics import KioskId
from hsdashboard.store import programme
from hsdashboard.store.database import storable
from hsdashboard.store.diagnoses import Review
from hsdashboard.store.districts import Visible
from hsdashboard.store.follow_up import Day
from hsdashboard.store.tables import records

Listing = Literal["results", "exams", "referrals"]
Conditions = dict[str, ColumnElement[bool]]

KINDS = {"results": "result", "exams": "exam"}
OPEN_STATES = ("new", "reviewed")
DUE_AFTER = timedelta(days=14)
# Up to these sizes an index finds the rows sooner than a walk from the newest would.
FEW_KIOSKS = 20
FEW_REFERENCES = 1000
# Narrowest first, each with the other conditions that its index serves.
INDEXED_TOGETHER = {
    "reference": (),
    "rare_search": (),
    "kiosk": ("kind", "since", "until"),
    "received": (),
    "urgent_only": (),
    "referral": ("real", "simulated", "since", "until"),
    "few_kiosks": ("kind", "since", "until"),
    "simulated": ("kind", "since", "until"),
    "status": ("since", "until"),
    "kind": ("since", "until"),
}


class Filters(BaseModel):
    model_config = ConfigDict(extra="forbid")  # A misspelt filter must not return everyone.

    kiosk: KioskId | None = Field(default=None, description="Only this one's.")
    status: Literal["ok", "poor_signal", "error"] | Outcome | None = Field(
        default=None, description="A result's status, or an exam's outcome."
    )
    simulated: bool | None = Field(
        default=None, description="If not given, both; for referrals, the real ones."
    )
    since: Day | None = Field(default=None, description="Days of recording, inclusive.")
    until: Day | None = Field(default=None, description="Days of recording, inclusive.")
    received_since: AwareDatetime | None = Field(
        default=None, description="What arrived from then on, ordered by arrival."
    )
    reference: str | None = Field(
        default=None, max_length=200, description="An exam's whole reference, in any case."
    )
    review: Review | None = Field(default=None, description="Only referrals in this state.")
    limit: int = Field(
        default=100, ge=1, le=1000, description="The page's size: 100, or up to 1,000."
    )
    cursor: str | None = Field(
        default=None,
        pattern=r"^[0-9]{1,17}-[0-9]{1,18}$",
        description="From the last page's `next`.",
    )
    search: str | None = Field(
        default=None, max_length=200, description="A slip's code, or part of a reference."
    )
    due: Literal["overdue", "urgent", "open", "any"] | None = Field(
        default=None, description="Referrals that are `open`, or also `overdue` or `urgent`."
    )
    owner: str | None = Field(default=None, max_length=64, description="Only this one's.")
    danger: bool | None = Field(default=None, description="With a danger sign, or without.")
    rhythm: bool | None = Field(
        default=None, description="Referred for an irregular rhythm, or not."
    )
    urgent: bool | None = Field(default=None, description="Told to get care at once, or not.")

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


def conditions_for(
    connection: Connection, listing: Listing, filters: Filters, visible: Visible
) -> list[ColumnElement[bool]]:
    c, zone = records.c, programme.time_zone(connection)
    found: Conditions = {"kind": c.kind == KINDS[listing]} if listing in KINDS else {}
    for name in ("kiosk", "status", "review", "owner"):
        if value := getattr(filters, name):
            found[name] = c[name] == storable(value)
    if visible is not None:
        name = "few_kiosks" if len(visible) <= FEW_KIOSKS else "many_kiosks"
        found[name] = c.kiosk.in_(sorted(visible))
    if filters.due and filters.due != "any":
        found["due"] = due_conditions(zone)[filters.due]
    marks = {"danger": c.danger, "rhythm": c.by_rhythm, "urgent": c.urgent}
    for name, column in marks.items():
        if (wanted := getattr(filters, name)) is not None:
            found[name] = func.coalesce(column, false()) == wanted
    is_marked = any(getattr(filters, name) for name in marks)
    if filters.urgent:
        found["urgent_only"] = c.urgent == true()
    # The constants are written into the SQL, or no partial index would match.
    if listing == "referrals" or found.keys() & {"review", "owner", "due"} or is_marked:
        found["referral"] = c.review.is_not(None)
    if filters.simulated is not None:
        name, constant = ("simulated", true()) if filters.simulated else ("real", false())
        found[name] = c.simulated == constant
    if filters.reference:
        found["reference"] = c.reference == storable(filters.reference).casefold()
    if filters.search:
        found |= _search(connection, storable(filters.search))
    if filters.since:
        found["since"] = c.recorded_at >= programme.start_of(filters.since, zone)
    if filters.until:
        found["until"] = c.recorded_at < programme.start_of(filters.until + timedelta(days=1), zone)
    if filters.received_since:
        found["received"] = c.received_at >= filters.received_since
    return list(
        (_steered(found, listing) if connection.dialect.name == "sqlite" else found).values()
    )


def due_conditions(zone: tzinfo = UTC) -> Conditions:
    """Which referrals are open, urgent and overdue. `Record.overdue` says the same of one."""
    c, today = records.c, programme.today(zone)
    is_open, urgent = or_(*(c.review == state for state in OPEN_STATES)), c.urgent == true()
    long_ago = c.recorded_at < programme.start_of(today - DUE_AFTER, zone)
    late = or_(
        c.due_on < today,
        and_(c.due_on == today, urgent),
        and_(c.due_on.is_(None), or_(urgent, long_ago)),
    )
    return {"open": is_open, "urgent": and_(is_open, urgent), "overdue": and_(is_open, late)}


def _search(connection: Connection, typed: str) -> Conditions:
    c = records.c
    is_code = c.code == searchable(typed)
    has_part = c.reference.contains(typed.casefold(), autoescape=True)
    # This reads only the index of references, which is a small part of the table.
    matching = select(c.reference).where(c.reference.is_not(None), has_part)
    references = connection.scalars(matching.limit(FEW_REFERENCES + 1)).all()
    if len(references) > FEW_REFERENCES:
        return {"common_search": or_(is_code, has_part)}
    by_reference = select(c.number).where(c.reference.is_not(None), c.reference.in_(references))
    return {"rare_search": c.number.in_(by_reference.union(select(c.number).where(is_code)))}


def _steered(conditions: Conditions, listing: Listing) -> Conditions:
    """Hide from SQLite's planner all that the narrowest condition's index has no use for.

    With no statistics it would walk a million rows in order of time to find a rare value.
    """
    narrowest = next(name for name in INDEXED_TOGETHER if name in conditions)
    if narrowest == "few_kiosks":
        # Given one kind it would take the index of time, to save sorting, and read every kiosk.
        conditions = conditions | {"kind": records.c.kind.in_([KINDS[listing], ""])}
    visible = (narrowest, *INDEXED_TOGETHER[narrowest])
    return {
        name: condition if name in visible else func.coalesce(condition, false())
        for name, condition in conditions.items()
    }

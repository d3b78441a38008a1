"""The programme's report: how many were screened, referred, seen and confirmed."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator
from sqlalchemy import Connection, func, select

from hsagent.errors import UserError
from hsagent.messages.topics import KioskId
from hsdashboard.store import programme
from hsdashboard.store.clinical_tables import monthly
from hsdashboard.store.districts import Visible, among, normal_district
from hsdashboard.store.measures import AGE_BANDS, EVERYONE, MEASURES, SEXES, AgeBand, Sex
from hsdashboard.store.tables import kiosks

Dimension = Literal["month", "district", "kiosk", "age_band", "sex"]
MONTH_PATTERN = r"^2[0-9]{3}-(0[1-9]|1[0-2])$"
Month = Annotated[str, Field(pattern=MONTH_PATTERN)]
Totals = dict[str, Any]  # The value of each dimension, and the count of each measure.

USUAL_MONTHS = 12
MOST_MONTHS = 120
_ORDERS: dict[str, Sequence[str]] = {"age_band": AGE_BANDS, "sex": SEXES}


class Selection(BaseModel):
    """Whose screenings the report counts."""

    model_config = ConfigDict(extra="forbid")  # A misspelt filter must not count everyone.

    since: Month | None = Field(
        default=None, description="The first month, as 2026-03. By default the 12th last."
    )
    until: Month | None = Field(default=None, description="The last month. By default this one.")
    district: str | None = Field(default=None, max_length=64, description="Only this one.")
    kiosk: KioskId | None = Field(default=None, description="Only this one.")
    age_band: AgeBand | None = Field(default=None, description="Only this one.")
    sex: Sex | None = Field(default=None, description="Only this one.")
    simulated: bool | None = Field(default=None, description="Real screening if not given.")

    @model_validator(mode="before")
    @classmethod
    def _drop_blanks(cls, given: Any) -> Any:
        return {name: value for name, value in given.items() if value != ""}

    def with_months(self, connection: Connection) -> Self:
        """The same, with both months filled in. Raises UserError if they make no period."""
        until = self.until or month_of(programme.today(programme.time_zone(connection)))
        since = self.since or month_after(until, 1 - USUAL_MONTHS)
        if not month_after(until, -MOST_MONTHS) < since <= until:
            raise UserError(f"the last month must follow the first, by under {MOST_MONTHS} months")
        return self.model_copy(update={"since": since, "until": until})


def month_of(day: date) -> str:
    return day.isoformat()[:7]


def month_after(month: str, months: int = 1) -> str:
    year, index = divmod(12 * int(month[:4]) + int(month[5:]) - 1 + months, 12)
    return f"{year}-{index + 1:02}"


def totals(
    connection: Connection,
    selection: Selection,
    by: Sequence[Dimension],
    visible: Visible = None,
    measures: Sequence[str] = MEASURES,
) -> list[Totals]:
    """A row for each combination of `by` in which someone was screened, in their natural order."""
    c, selection = monthly.c, selection.with_months(connection)
    keys = [kiosks.c.district if name == "district" else c[name] for name in by]
    query = select(*keys, *(func.coalesce(func.sum(c[name]), 0) for name in measures)).where(
        c.simulated == bool(selection.simulated),
        c.month.between(selection.since, selection.until),
        *among(c.kiosk, visible),
    )
    if selection.age_band or selection.sex or _ORDERS.keys() & by:
        for name, every in _ORDERS.items():
            chosen = getattr(selection, name)
            query = query.where(c[name].in_([chosen] if chosen else every))
    else:
        query = query.where(c.age_band == EVERYONE, c.sex == EVERYONE)
    if selection.kiosk:
        query = query.where(c.kiosk == selection.kiosk)
    if selection.district:
        theirs = select(kiosks.c.id).where(kiosks.c.district == normal_district(selection.district))
        query = query.where(c.kiosk.in_(theirs.correlate(None)))
    if "district" in by:
        query = query.join_from(monthly, kiosks, kiosks.c.id == c.kiosk)
    rows = connection.execute(query.group_by(*keys))
    return _ordered((dict(zip((*by, *measures), row, strict=True)) for row in rows), by)


def summed(rows: Iterable[Totals], by: Dimension) -> list[Totals]:
    """Rows that were split by several dimensions, added up along one of them."""
    sums: dict[Any, Counter[str]] = defaultdict(Counter)
    for row in rows:
        sums[row[by]].update({name: row[name] for name in MEASURES if name in row})
    return _ordered(({by: value, **counts} for value, counts in sums.items()), [by])


def _ordered(rows: Iterable[Totals], by: Sequence[Dimension]) -> list[Totals]:
    def place(name: str, value: str | None) -> Any:
        return _ORDERS[name].index(value) if name in _ORDERS else (value is None, value)

    return sorted(rows, key=lambda row: [place(name, row[name]) for name in by])

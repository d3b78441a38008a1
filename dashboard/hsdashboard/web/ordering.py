"""What the pages that roll out models and software share: choosing kiosks, and following orders."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

from fastapi import Depends, Form, Query, Request
from sqlalchemy import Column, ColumnElement, Connection, Select, func, select

from hsdashboard.fleet import rollout
from hsdashboard.fleet.commands import UNFINISHED, cancel_for
from hsdashboard.store.database import storable
from hsdashboard.store.districts import Visible, among
from hsdashboard.store.kiosks import lock_kiosks
from hsdashboard.store.tables import commands, kiosks
from hsdashboard.web.guard import require_admin
from hsdashboard.web.views import PAGE_ROWS, engine_of, kiosk_names, refuse_if_stale

ADMIN = [Depends(require_admin)]
Typed = Annotated[str, Form()]
# The number of the last command when the form was drawn. A program may leave it out.
Seen = Annotated[int | None, Form(ge=0, lt=2**63)]
StateFilter = Annotated[str, Query(max_length=20)]
Start = Annotated[int, Query(ge=0, lt=2**31)]


@contextmanager
def ordering(
    request: Request, typed: str, seen: int | None
) -> Iterator[tuple[Connection, list[str]]]:
    """A transaction that holds the kiosks which a form names."""
    visible = among(kiosks.c.id, request.state.visitor.kiosks)
    with engine_of(request).begin() as connection:
        chosen = rollout.choose_kiosks(connection, kiosk_names(typed), *visible)
        _lock_unchanged(connection, chosen, seen)
        yield connection, chosen


def stop_sending(request: Request, which: ColumnElement[bool], seen: int | None) -> None:
    """Cancel the unfinished orders. A kiosk that has all of one's bytes still installs it."""
    visitor = request.state.visitor
    ours = which, *among(commands.c.kiosk, visitor.kiosks)
    with engine_of(request).begin() as connection:
        waiting = set(connection.scalars(select(commands.c.kiosk).where(UNFINISHED, *ours)))
        _lock_unchanged(connection, sorted(waiting), seen)
        cancel_for(connection, visitor.name, *ours)


def last_command(connection: Connection) -> int:
    return connection.scalar(select(func.max(commands.c.number))) or 0


def count_states(
    connection: Connection, of: Column[int], visible: Visible
) -> dict[int, dict[str, int]]:
    """For each package or release, as `of` says, how many orders are in each state."""
    c = commands.c
    query = select(of, c.state, func.count()).where(of.is_not(None), *among(c.kiosk, visible))
    states: dict[int, dict[str, int]] = defaultdict(dict)
    for number, state, count in connection.execute(query.group_by(of, c.state)):
        states[number][state] = count
    return states


def page_of_orders(
    connection: Connection, query: Select[Any], visible: Visible, state: str, start: int
) -> dict[str, Any]:
    """What a template needs to list a query's commands, and to send more."""
    c, seen = commands.c, last_command(connection)
    query = query.where(*among(c.kiosk, visible)).order_by(c.kiosk, c.number.desc())
    if state:
        query = query.where(c.state == storable(state))
    rows = connection.execute(query.offset(start).limit(PAGE_ROWS + 1)).all()
    following = start + PAGE_ROWS if len(rows) > PAGE_ROWS else None
    return {"seen": seen, "commands": rows[:PAGE_ROWS], "following": following}


def _lock_unchanged(connection: Connection, chosen: list[str], seen: int | None) -> None:
    lock_kiosks(connection, chosen)
    if seen is not None:
        c = commands.c
        newer = select(c.kiosk).where(c.number > seen, c.label.is_not(None), c.kiosk.in_(chosen))
        kiosk = connection.scalar(newer.limit(1))
        refuse_if_stale(kiosk is not None, f"{kiosk} has been given another order")

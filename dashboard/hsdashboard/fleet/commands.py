"""Commands wait in the database until their kiosk has finished them, however long it is away.

Callers hold the kiosks' locks.
"""

import uuid
from collections.abc import Collection, Iterator, Sequence
from datetime import timedelta

from sqlalchemy import ColumnElement, Connection, insert, select, update

from hsagent.messages.commands import MAX_RANGES, Command, Resend, Response
from hsdashboard.store.database import one_of, storable
from hsdashboard.store.kiosks import lock_kiosks
from hsdashboard.store.tables import commands, now, series

GROUP = 1000  # Kiosks to a statement, since databases limit the number of its parameters.
FINAL = ("succeeded", "failed")
UNFINISHED = commands.c.due_at.is_not(None)
FOR_A_BOARD = commands.c.body.contains('"board":"')
_UNKNOWN_ACTION = "found using 'action' does not match"  # How a kiosk refuses a newer command.
# A kiosk that has a release's offer speaks up by itself, and each repeat costs it 8 kB.
_RELEASE_REMINDER = timedelta(hours=6)


def new_id() -> str:
    return str(uuid.uuid4())


def retry_delay(tries: int) -> timedelta:
    """The wait before a command is sent again: half a minute, doubling up to about an hour."""
    return timedelta(seconds=30 * 2 ** min(tries, 7))


def locked_groups(connection: Connection, ordered: list[str]) -> Iterator[list[str]]:
    """Lock the sorted kiosks, a group at a time."""
    for start in range(0, len(ordered), GROUP):
        lock_kiosks(connection, group := ordered[start : start + GROUP])
        yield group


def queue(
    connection: Connection,
    orders: Sequence[tuple[str, Command]],
    user_name: str | None = None,
    label: str | None = None,
    package: int | None = None,
    release: int | None = None,
) -> None:
    shared = {"user_name": user_name, "label": label, "package": package, "release": release}
    shared_state = {"state": "waiting", "detail": "", "chunk_wanted": False, "sends": 0}
    rows = [
        {"id": order.id, "kiosk": kiosk, "action": order.action, "body": order.to_json()}
        | {"updated_at": now(), "due_at": now(), **shared, **shared_state}
        for kiosk, order in orders
    ]
    if rows:
        connection.execute(insert(commands), rows)


def cancel(connection: Connection, *which: ColumnElement[bool], why: str) -> None:
    """Stop sending. If the kiosk finishes the command all the same, that is recorded."""
    changes = {"state": "cancelled", "detail": why, "due_at": None, "updated_at": now()}
    connection.execute(update(commands).where(UNFINISHED, *which).values(changes))


def cancel_for(connection: Connection, user_name: str, *which: ColumnElement[bool]) -> None:
    """Cancel orders as a user asked, locking their kiosks first."""
    waiting = sorted(set(connection.scalars(select(commands.c.kiosk).where(UNFINISHED, *which))))
    for group in locked_groups(connection, waiting):
        cancel(connection, *which, commands.c.kiosk.in_(group), why=f"Cancelled by {user_name}.")


def is_under_way(connection: Connection, kiosk: str, action: str, board: str | None = None) -> bool:
    """Whether a kiosk has such a command unfinished.

    A command for one board counts only for that board, whose clone must not wait for it.
    """
    its = commands.c.body.contains(f'"board":"{board}"', autoescape=True) if board else ~FOR_A_BOARD
    query = select(commands.c.id).filter_by(kiosk=kiosk, action=action).where(UNFINISHED, its)
    return connection.scalar(query.limit(1)) is not None


def ask_again(connection: Connection, kiosk: str, user_name: str | None = None) -> None:
    """Queue a `resend` for the kiosk's gaps, unless one is under way."""
    busy = is_under_way(connection, kiosk, "resend")
    with_gaps = select(series).where(series.c.kiosk == kiosk, series.c.missing_count > 0)
    for row in connection.execute(with_gaps).all():
        if not busy:
            resend = Resend(id=new_id(), series=row.id, ranges=row.missing[:MAX_RANGES])
            queue(connection, [(kiosk, resend)], user_name)
        connection.execute(
            update(series)
            .where(series.c.kiosk == kiosk, series.c.id == row.id)
            .values(ask_at=now() + retry_delay(row.asks), asks=row.asks + (not busy))
        )


def make_due(connection: Connection, kiosks: Collection[str]) -> None:
    """Publish these kiosks' unfinished commands now, from their beginnings."""
    if kiosks:
        theirs = update(commands).where(one_of(connection, commands.c.kiosk, kiosks), UNFINISHED)
        connection.execute(theirs.values(due_at=now(), sends=0, chunk_wanted=False))


def note(connection: Connection, response: Response) -> Resend | None:
    """Record a response. Returns the `resend` that it completes, if it does."""
    this = (commands.c.id == response.id) & (commands.c.kiosk == response.kiosk)
    row = connection.execute(select(commands).where(this)).first()
    final = response.state in FINAL
    if row is None or row.state in FINAL or (row.due_at is None and not final):
        return None
    changes: dict[str, object] = {"updated_at": now()}
    if response.state != "accepted" or row.state == "waiting":  # It may have been overtaken.
        too_old = response.state == "failed" and _UNKNOWN_ACTION in response.detail
        detail = f"This kiosk's hsagent is too old for {row.action}: upgrade it." if too_old else ""
        changes |= {"state": response.state, "detail": detail or storable(response.detail)}
    if final:
        changes |= {"due_at": None}
    elif response.need_offset is not None and (row.package or row.release):
        changes |= {"offset": response.need_offset, "chunk_wanted": True}
        changes |= {"due_at": now(), "sends": 0}
    elif row.release and not row.chunk_wanted:
        changes |= {"due_at": now() + _RELEASE_REMINDER}
    connection.execute(update(commands).where(this).values(changes))
    completes = row.action == "resend" and response.state == "succeeded"
    return Resend.model_validate_json(row.body) if completes else None

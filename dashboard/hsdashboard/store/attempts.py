"""Limits on guessing, kept in the database so that a restart doesn't reset them."""

import uuid
from datetime import timedelta

from sqlalchemy import Connection, Engine, delete, func, insert, select

from hsdashboard.store.accounts import digest
from hsdashboard.store.database import upsert
from hsdashboard.store.tables import attempts, now

WINDOW = timedelta(minutes=15)
FOR_NAME_AT_ADDRESS = 5
FOR_ADDRESS = 30
FOR_NAME = 50  # High, since anyone who reaches it locks the real user out too.
WRONG_TOKENS = 20


def begin_sign_in(engine: Engine, name: str, address: str) -> str | None:
    """Count an attempt and return its id, or None if there have been too many.

    It counts before the password is checked, so that parallel requests can't outrun the limit.
    """
    limits = {
        digest(f"both:{address} {name}"): FOR_NAME_AT_ADDRESS,
        digest(f"address:{address}"): FOR_ADDRESS,
        digest(f"name:{name}"): FOR_NAME,
    }
    attempt = uuid.uuid4().hex
    with engine.begin() as connection:
        connection.execute(delete(attempts).where(attempts.c.at < now() - WINDOW))
        rows = [{"scope": scope, "attempt": attempt, "at": now()} for scope in limits]
        connection.execute(insert(attempts), rows)
    with engine.begin() as connection:
        if all(_count(connection, scope) <= limit for scope, limit in limits.items()):
            return attempt
        forgive(connection, attempt)  # Or impatience would prolong the wait.
    return None


def forgive(connection: Connection, attempt: str) -> None:
    connection.execute(delete(attempts).where(attempts.c.attempt == attempt))


def tokens_blocked(connection: Connection, address: str) -> bool:
    return _count(connection, digest(f"token:{address}")) >= WRONG_TOKENS


def note_wrong_token(connection: Connection, address: str, secret: str) -> None:
    """Count a wrong token.

    A script that repeats one revoked token counts once, and locks out no neighbour.
    """
    connection.execute(delete(attempts).where(attempts.c.at < now() - WINDOW))
    row = {"scope": digest(f"token:{address}"), "attempt": digest(secret), "at": now()}
    connection.execute(upsert(connection, attempts).values(row).on_conflict_do_nothing())


def _count(connection: Connection, scope: str) -> int:
    recent = (attempts.c.scope == scope) & (attempts.c.at > now() - WINDOW)
    return connection.execute(select(func.count()).where(recent)).scalar_one()

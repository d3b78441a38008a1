"""The kiosks' own rows, which also serve as their locks."""

from collections.abc import Collection
from datetime import timedelta

from sqlalchemy import ColumnElement, Connection, and_, func, select, update

from hsdashboard.store.database import one_of, take_write_lock, upsert
from hsdashboard.store.tables import kiosks, now

# Kiosks report every five minutes. A broker that dies sends no last will, so silence counts too.
SILENCE = timedelta(minutes=16)
IN_SERVICE = kiosks.c.retired_at.is_(None)


def lock_kiosks(connection: Connection, ids: Collection[str]) -> None:
    """Register these kiosks and hold them until the commit.

    Whoever changes a kiosk's series, boots, counts or commands takes this first. Taking all at
    once and in order keeps workers from deadlocking.
    """
    take_write_lock(connection)
    known = select(kiosks.c.id).where(one_of(connection, kiosks.c.id, ids))
    if new := sorted(set(ids) - set(connection.scalars(known).all())):
        statement = upsert(connection, kiosks).on_conflict_do_nothing()
        connection.execute(statement, [{"id": kiosk} for kiosk in new])
    connection.execute(known.order_by(kiosks.c.id).with_for_update()).all()


def is_online() -> ColumnElement[bool]:
    recent = func.coalesce(kiosks.c.last_seen > now() - SILENCE, False)
    return and_(func.coalesce(kiosks.c.connected, True), recent, kiosks.c.revoked_at.is_(None))


def set_revoked(connection: Connection, kiosk: str, revoked: bool = True) -> None:
    """Mark a kiosk as revoked, or not.

    A revoked kiosk is listed even if it was never heard from.
    """
    if revoked:
        lock_kiosks(connection, [kiosk])
    this = update(kiosks).where(kiosks.c.id == kiosk)
    connection.execute(this.values(revoked_at=now() if revoked else None))

"""The access log: who listened, exported and erased, and who changed anyone's rights."""

from datetime import timedelta
from typing import Literal

from sqlalchemy import Connection, insert, select

from hsdashboard.store.clinical_tables import access_log
from hsdashboard.store.database import storable
from hsdashboard.store.tables import now

Action = Literal["listened", "exported", "erased", "changed_rights"]


def note(
    connection: Connection,
    who: str,
    action: Action,
    kiosk: str | None = None,
    record_id: str | None = None,
    detail: str = "",
    *,
    once_in: timedelta | None = None,
) -> None:
    """Add an entry, unless the same one was added within `once_in`.

    The log outlives an erasure, so `detail` must hold nothing about a patient.
    """
    entry = {"who": who, "action": action, "kiosk": kiosk, "record_id": record_id}
    entry["detail"] = storable(detail)
    if once_in:
        same = select(access_log.c.number).filter_by(**entry)
        if connection.scalar(same.where(access_log.c.at > now() - once_in).limit(1)):
            return
    connection.execute(insert(access_log).values(at=now(), **entry))

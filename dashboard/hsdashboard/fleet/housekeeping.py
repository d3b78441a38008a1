"""Deletes old sound and the traces of erased exams, and rereads what was set aside."""

import logging
import threading

from sqlalchemy import Engine, select
from sqlalchemy.exc import SQLAlchemyError

from hsdashboard.fleet import erasure
from hsdashboard.ingest.batch import read_set_aside_again
from hsdashboard.store import sounds
from hsdashboard.store.database import take_write_lock
from hsdashboard.store.kiosks import lock_kiosks
from hsdashboard.store.purging import purge, read_ledger
from hsdashboard.store.tables import erasures

ROUND_S = 10.0
_AFTER_A_FAULT_S = 300.0

log = logging.getLogger(__name__)


def keep_house(engine: Engine, stop: threading.Event) -> None:
    wait_s, compared = 0.0, False
    while not stop.wait(wait_s):
        wait_s = _AFTER_A_FAULT_S
        try:
            if not compared:
                erase_again(engine)
                read_set_aside_again(engine)
                compared = True
            while not stop.is_set() and expire_sound(engine):
                pass
            wait_s = ROUND_S if purge(engine) else _AFTER_A_FAULT_S
        except (SQLAlchemyError, OSError) as error:
            log.warning("deletions wait for the database: %s", str(error).splitlines()[0])


def expire_sound(engine: Engine) -> int:
    with engine.begin() as connection:
        take_write_lock(connection)
        return sounds.expire(connection)


def erase_again(engine: Engine) -> None:
    """Repeat the erasures that were undone by putting an old SQLite file back."""
    if engine.name == "sqlite" and (entries := read_ledger(str(engine.url.database))):
        with engine.begin() as connection:
            known = set(map(tuple, connection.execute(select(erasures.c.kiosk, erasures.c.id))))
            if undone := [entry for entry in entries if (entry["kiosk"], entry["id"]) not in known]:
                lock_kiosks(connection, {entry["kiosk"] for entry in undone})
                erasure.apply(connection, undone)

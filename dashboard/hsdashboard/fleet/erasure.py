"""Erases a person's exam here, orders its kiosk to do the same, and keeps it from coming back.

Both ends keep the IDs that they have erased, and compare lists at each health message. So an end
that was restored from a backup learns from the other what must go again.
"""

import json
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from sqlalchemy import Connection, Row, delete, select, update

from hsagent.errors import UserError
from hsagent.messages.commands import MAX_ERASURES, Erase, Response, erasures_digest
from hsagent.messages.telemetry import Health
from hsdashboard.fleet import commands
from hsdashboard.ingest.counts import Counts
from hsdashboard.store import follow_up
from hsdashboard.store.database import one_of, upsert
from hsdashboard.store.kiosks import lock_kiosks
from hsdashboard.store.purging import purge as purge
from hsdashboard.store.tables import (
    WITHOUT_BODY,
    erasures,
    now,
    records,
    reviews,
    set_aside,
    sound_chunks,
    sounds,
)
from hsdashboard.store.tables import commands as command_rows

BY_KIOSK = "the kiosk's own list"


def erase(connection: Connection, kiosk: str, record_id: str, user_name: str) -> None:
    """Erase an exam with its results, or a lone result. Call `purge` after the commit."""
    c = records.c
    this = select(c.exam_id, c.body).where(c.kiosk == kiosk, c.id == record_id)
    if (record := connection.execute(this).first()) is None:
        if find(connection, kiosk, record_id):
            return
        raise UserError(f"there is no record {record_id} from {kiosk}")
    whole = record.exam_id or record_id
    # A kiosk that was renamed in between sent part of the exam under its earlier ID.
    earlier = c.kiosk == json.loads(record.body).get("recorded_as")
    holders = {kiosk, *connection.scalars(select(c.kiosk).where(c.exam_id == whole, earlier))}
    lock_kiosks(connection, holders)
    for holder in holders:
        apply(connection, [{"kiosk": holder, "id": whole, "user_name": user_name, "at": now()}])
        commands.queue(
            connection, [(holder, Erase(id=commands.new_id(), records=[whole]))], user_name
        )


def find(connection: Connection, kiosk: str, record_id: str) -> Row[Any] | None:
    return connection.execute(select(erasures).filter_by(kiosk=kiosk, id=record_id)).first()


def apply(connection: Connection, entries: Iterable[Mapping[str, Any]]) -> None:
    """Add rows to `erasures`, and delete all that they cover. The caller holds the locks."""
    statement = upsert(connection, erasures).on_conflict_do_nothing()
    if rows := [dict(entry) for entry in entries]:
        for row in rows:
            connection.execute(statement, row)
        delete_covered(connection, {(row["kiosk"], row["id"]) for row in rows})


def among(connection: Connection, ids: Collection[str]) -> set[tuple[str, str]]:
    """The kiosk and ID of each erasure of any of these IDs."""
    query = select(erasures.c.kiosk, erasures.c.id).where(one_of(connection, erasures.c.id, ids))
    return {(kiosk, id_) for kiosk, id_ in connection.execute(query)} if ids else set()


def all_ids(connection: Connection) -> set[str]:
    return set(connection.scalars(select(erasures.c.id)))


def of_kiosks(connection: Connection, kiosks: Collection[str]) -> dict[str, list[str]]:
    found = defaultdict(list)
    query = select(erasures.c.kiosk, erasures.c.id).where(
        one_of(connection, erasures.c.kiosk, kiosks)
    )
    for kiosk, id_ in connection.execute(query):
        found[kiosk].append(id_)
    return found


def learn(connection: Connection, kiosk: str, ids: Collection[str]) -> None:
    """Erase what a kiosk says that it has erased."""
    new = set(ids).difference(of_kiosks(connection, [kiosk])[kiosk])
    known_by = {"kiosk": kiosk, "user_name": BY_KIOSK, "at": now(), "confirmed_at": now()}
    apply(connection, [known_by | {"id": id_} for id_ in sorted(new)])


def note_response(connection: Connection, response: Response) -> None:
    this = select(command_rows.c.body).filter_by(id=response.id, kiosk=response.kiosk)
    body = connection.scalar(this.filter_by(action="erase"))
    if body and response.state == "succeeded":
        learn(connection, response.kiosk, response.erased)
        done = erasures.c.id.in_(Erase.model_validate_json(body).records)
        theirs = update(erasures).filter_by(kiosk=response.kiosk, confirmed_at=None)
        connection.execute(theirs.where(done).values(confirmed_at=now()))


def compare_lists(connection: Connection, healths: Sequence[Health]) -> None:
    """Exchange lists with each kiosk whose own is not the same as ours."""
    latest = {health.kiosk: health for health in healths if health.erasures}
    ours = of_kiosks(connection, latest) if latest else {}
    for kiosk, health in latest.items():
        ids = ours[kiosk]
        if health.erasures == erasures_digest(ids):
            if ids and "erasure_failed" not in health.problems:
                theirs = update(erasures).filter_by(kiosk=kiosk, confirmed_at=None)
                connection.execute(theirs.values(confirmed_at=now()))
        elif not commands.is_under_way(connection, kiosk, "erase"):
            parts = [ids[at : at + MAX_ERASURES] for at in range(0, len(ids) or 1, MAX_ERASURES)]
            orders = [(kiosk, Erase(id=commands.new_id(), records=part)) for part in parts]
            commands.queue(connection, orders)


def delete_covered(connection: Connection, erased: Collection[tuple[str, str]]) -> None:
    """Delete all that the erasures with these kiosks and IDs cover, and have it purged."""
    ids = {id_ for key in erased for id_ in _delete_records(connection, *key)}
    # Under any topic: a copy may have been set aside for naming the wrong kiosk.
    aside = select(set_aside.c.number, set_aside.c.payload).execution_options(yield_per=100)
    if copies := [number for number, body in connection.execute(aside) if mentions(body, ids)]:
        connection.execute(delete(set_aside).where(set_aside.c.number.in_(copies)))


def _delete_records(connection: Connection, kiosk: str, record_id: str) -> set[str]:
    c = records.c
    theirs = WITHOUT_BODY.where(c.kiosk == kiosk)
    both = theirs.where(c.id == record_id).union(theirs.where(c.exam_id == record_id))
    found, counts = {}, Counts()
    for row in connection.execute(both).mappings().all():
        found[row["number"]] = row["id"]
        counts.add(row, row["recorded_at"], sign=-1)
    counts.save_to_report(connection)
    ids = {record_id, *found.values()}
    follow_up.forget(connection, list(found))
    connection.execute(delete(reviews).where(reviews.c.record.in_(found)))
    connection.execute(delete(records).where(c.number.in_(found)))
    for table in (sounds, sound_chunks):
        connection.execute(delete(table).where(table.c.kiosk == kiosk, table.c.id.in_(ids)))
    connection.execute(update(erasures).filter_by(kiosk=kiosk, id=record_id).values(purged_at=None))
    return ids


def mentions(payload: bytes, ids: Collection[str]) -> bool:
    """Whether any of these IDs is quoted in a message that may be no JSON at all."""
    return any(word in ids for word in payload.decode(errors="replace").split('"'))

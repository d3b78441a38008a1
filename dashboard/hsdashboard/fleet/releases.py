"""Keeps signed software releases, and orders kiosks to install them.

The dashboard has no software key and vouches for nothing: each kiosk checks the signature.
"""

import base64
import hashlib
from collections import defaultdict, deque
from dataclasses import dataclass
from datetime import datetime
from typing import BinaryIO

from sqlalchemy import ColumnElement, Connection, select

from hsagent.errors import UserError
from hsagent.messages.commands import InstallRelease, ModelChunk
from hsagent.messages.release import (
    Release,
    ReleaseRefused,
    SignedRelease,
    Wheel,
    read_header,
    version_numbers,
)
from hsagent.messages.telemetry import Health
from hsdashboard.fleet.commands import UNFINISHED, cancel, locked_groups, new_id, queue
from hsdashboard.store.database import upsert
from hsdashboard.store.tables import commands, now, releases, wheel_chunks


@dataclass(frozen=True)
class StoredRelease:
    number: int
    added_at: datetime
    signed: SignedRelease
    manifest: Release


def add_release(connection: Connection, file: BinaryIO) -> int:
    """Store a file from `hsagent release`, once, and return its number."""
    try:
        signed = read_header(file)
        for wheel in signed.read().wheels:
            _add_wheel(connection, wheel, file)
    except ReleaseRefused as refusal:
        raise UserError(str(refusal)) from None
    if not signed.signature:
        raise UserError("the release is not signed")
    digest = hashlib.sha256(signed.header()).hexdigest()
    row = {"digest": digest, "signed": signed.model_dump_json(), "added_at": now()}
    connection.execute(upsert(connection, releases).values(row).on_conflict_do_nothing())
    return connection.execute(select(releases.c.number).filter_by(digest=digest)).scalar_one()


def _add_wheel(connection: Connection, wheel: Wheel, file: BinaryIO) -> None:
    """Most of a release's wheels came with the one before it, and are only checked."""
    if connection.scalar(select(wheel_chunks.c.sha256).filter_by(sha256=wheel.sha256, start=0)):
        deque(wheel.blocks(file), maxlen=0)
        return
    add, start = upsert(connection, wheel_chunks).on_conflict_do_nothing(), 0
    for block in wheel.blocks(file):
        connection.execute(add, {"sha256": wheel.sha256, "start": start, "data": block})
        start += len(block)


def stored_releases(connection: Connection, *where: ColumnElement[bool]) -> list[StoredRelease]:
    """The newest first."""
    found = []
    for row in connection.execute(select(releases).where(*where).order_by(-releases.c.number)):
        signed = SignedRelease.model_validate_json(row.signed)
        found.append(StoredRelease(row.number, row.added_at, signed, signed.read()))
    return found


def send_release(connection: Connection, number: int, chosen: list[str], user_name: str) -> None:
    """Order the sorted kiosks to install a release, in place of any other that is unfinished."""
    if not (found := stored_releases(connection, releases.c.number == number)):
        raise UserError("there is no such release")
    signed, label, c = found[0].signed, f"hsagent {found[0].manifest.version}", commands.c
    for group in locked_groups(connection, chosen):
        same = select(c.kiosk).where(c.kiosk.in_(group), c.release == number, UNFINISHED)
        fresh = sorted(set(group) - set(connection.scalars(same)))
        others = c.kiosk.in_(fresh), c.release.is_not(None)
        cancel(connection, *others, why="Replaced by a later order.")
        orders = [(kiosk, InstallRelease(id=new_id(), signed=signed)) for kiosk in fresh]
        queue(connection, orders, user_name, label, release=number)


def release_chunk(connection: Connection, offer: InstallRelease, offset: int) -> ModelChunk:
    """The bytes at `offset`, up to the end of their stored chunk. It is empty past the end."""
    data, c = b"", wheel_chunks.c
    for first, wheel in offer.signed.read().offsets():
        if 0 <= (place := offset - first) < wheel.size:
            query = select(c.start, c.data).where(c.sha256 == wheel.sha256, c.start <= place)
            if row := connection.execute(query.order_by(c.start.desc()).limit(1)).first():
                data = row.data[place - row.start :]
    return ModelChunk(id=offer.id, offset=offset, data=base64.b64encode(data).decode())


def by_build(healths: list[Health]) -> list[tuple[tuple[str, int, str], list[str]]]:
    """The kiosks of each version, serial and platform, the newest first. No serial is 0."""
    found = defaultdict(list)
    for health in healths:
        versions = health.versions
        python = ".".join(versions.get("python", "").split(".")[:2])
        parts = (
            versions.get("system", "").rpartition(" ")[2],
            python and f"Python {python}",
            versions.get("glibc") and f"glibc {versions['glibc']}",
        )
        platform = ", ".join(filter(None, parts))
        found[versions.get("hsagent", ""), health.release_serial or 0, platform].append(
            health.kiosk
        )
    return sorted(
        found.items(), key=lambda each: (version_numbers(each[0][0][:40]), each[0]), reverse=True
    )

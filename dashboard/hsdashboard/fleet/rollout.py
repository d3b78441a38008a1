"""Keeps signed model packages, and orders kiosks to install them or to go back.

The dashboard holds no signing key and vouches for nothing: each kiosk checks the signature.
"""

import hashlib
from collections.abc import Iterator, Sequence

from sqlalchemy import Connection, select

from hsagent.errors import UserError
from hsagent.messages.commands import InstallModel, RollBack
from hsagent.messages.package import Package
from hsdashboard.fleet.commands import UNFINISHED, cancel, new_id, queue
from hsdashboard.store.database import storable, upsert
from hsdashboard.store.kiosks import IN_SERVICE, lock_kiosks
from hsdashboard.store.tables import commands, kiosks, now, packages

GROUP = 1000  # Kiosks to a statement, since databases limit the number of its parameters.


def add_package(connection: Connection, data: bytes) -> int:
    """Store a file from `hstrain sign`, once, and return its number."""
    try:
        manifest = Package.from_bytes(data).manifest
    except ValueError as error:
        raise UserError(str(error)) from None
    digest = hashlib.sha256(data).hexdigest()
    statement = upsert(connection, packages).values(
        digest=digest,
        label=storable(manifest.label),
        model=storable(manifest.model),
        serial=manifest.serial,
        size=manifest.size,
        added_at=now(),
        data=data,
    )
    connection.execute(statement.on_conflict_do_nothing())
    number = select(packages.c.number).where(packages.c.digest == digest)
    return connection.execute(number).scalar_one()


def load_package(connection: Connection, number: int) -> Package:
    data = connection.scalar(select(packages.c.data).where(packages.c.number == number))
    if data is None:
        raise UserError("there is no such model package")
    return Package.from_bytes(data)


def choose_kiosks(connection: Connection, names: Sequence[str]) -> list[str]:
    """Known kiosks by ID, where `north-*` means all that start so, and `*` all there are."""
    known = set(connection.scalars(select(kiosks.c.id).where(IN_SERVICE)))
    chosen = set()
    for name in names:
        found = {name} & known
        if name.endswith("*"):
            found = {kiosk for kiosk in known if kiosk.startswith(name[:-1])}
        if not found:
            raise UserError(f"no kiosk matches {name[:80]!r}, so nothing was sent")
        chosen |= found
    if not chosen:
        raise UserError("name at least one kiosk, or * for all")
    return sorted(chosen)


def send_package(connection: Connection, number: int, chosen: list[str], user_name: str) -> None:
    """`chosen` is sorted. The order replaces any unfinished one for the same label."""
    package = load_package(connection, number)
    label = storable(package.manifest.label)
    for group in _locked_groups(connection, chosen):
        theirs = commands.c.kiosk.in_(group)
        same = select(commands.c.kiosk).where(theirs, commands.c.package == number, UNFINISHED)
        fresh = sorted(set(group) - set(connection.scalars(same)))
        replaced = (commands.c.kiosk.in_(fresh), commands.c.label == label)
        cancel(connection, *replaced, why="Replaced by a later order.")
        orders = [(kiosk, InstallModel(id=new_id(), signed=package.signed)) for kiosk in fresh]
        queue(connection, orders, user_name, label, number)


def roll_back(connection: Connection, label: str, chosen: list[str], user_name: str) -> None:
    if not 0 < len(label) <= 100 or label != storable(label):
        raise UserError("name the label whose model is to be rolled back")
    for group in _locked_groups(connection, chosen):
        busy = select(commands.c.kiosk).where(
            commands.c.kiosk.in_(group), commands.c.label == label, UNFINISHED
        )
        if kiosk := connection.scalar(busy.limit(1)):
            # We can't know whether it has the new model, so can't know what "back" would mean.
            raise UserError(f"{kiosk} has an unfinished order for {label}: wait, or cancel it")
        orders = [(kiosk, RollBack(id=new_id(), label=label)) for kiosk in group]
        queue(connection, orders, user_name, label)


def stop_sending(connection: Connection, number: int, user_name: str) -> None:
    """Cancel a package's unfinished orders. A kiosk that has all its bytes still installs it."""
    this = commands.c.package == number
    waiting = sorted(set(connection.scalars(select(commands.c.kiosk).where(this, UNFINISHED))))
    for group in _locked_groups(connection, waiting):
        cancel(connection, this, commands.c.kiosk.in_(group), why=f"Cancelled by {user_name}.")


def _locked_groups(connection: Connection, ordered: list[str]) -> Iterator[list[str]]:
    for start in range(0, len(ordered), GROUP):
        lock_kiosks(connection, group := ordered[start : start + GROUP])
        yield group

"""Keeps signed model packages, and orders kiosks to install them or to go back.

The dashboard holds no signing key and vouches for nothing: each kiosk checks the signature.
"""

import hashlib
import json
from collections.abc import Collection, Sequence

from sqlalchemy import ColumnElement, Connection, func, select

from hsagent.errors import UserError
from hsagent.messages.commands import Command, InstallModel, InstallShadow, RollBack, StopShadow
from hsagent.messages.model_details import ModelDetails, loss_from
from hsagent.messages.package import Package
from hsagent.messages.scope import Scope, uses_on_card
from hsdashboard.fleet import models_in_use
from hsdashboard.fleet.commands import (
    GROUP,
    UNFINISHED,
    cancel,
    cancel_for,
    locked_groups,
    new_id,
    queue,
)
from hsdashboard.store.database import storable, upsert
from hsdashboard.store.kiosks import IN_SERVICE
from hsdashboard.store.tables import commands, kiosks, now, packages

_IN_SHADOW = commands.c.action.in_(["install_shadow", "stop_shadow"])
_KIOSKS_NAMED = 3


class WouldLose(UserError):
    """A roll-out would take a check, an age group or `referral` from a kiosk."""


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


def package_of(connection: Connection, model_id: str) -> int | None:
    """The number of the latest package that holds a model."""
    theirs = packages.c.model == storable(model_id)
    return connection.scalar(select(func.max(packages.c.number)).where(theirs))


def highest_serial(connection: Connection, label: str) -> int:
    theirs = packages.c.label == storable(label)
    return connection.scalar(select(func.max(packages.c.serial)).where(theirs)) or 0


def package_details(connection: Connection, number: int) -> ModelDetails | None:
    """What a package's model is for. None if its card can't be read, which no kiosk accepts."""
    package = load_package(connection, number)
    manifest = package.manifest
    if manifest.details:
        return manifest.details
    try:
        card = json.loads(manifest.split(package.content)["model.json"])
        # In release 0.1, whose packages state no details, only these inputs take an ECG.
        needs_ecg = any(given["name"].startswith("dual_") for given in card["inputs"])
        scope = Scope(label=manifest.label, uses=uses_on_card(card), needs_ecg=needs_ecg)
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return None
    return ModelDetails.of(manifest.model, scope)


def choose_kiosks(
    connection: Connection, names: Sequence[str], *where: ColumnElement[bool]
) -> list[str]:
    """The kiosks in service that `names` match, among those that meet the conditions."""
    usable = select(kiosks.c.id).where(IN_SERVICE, kiosks.c.revoked_at.is_(None), *where)
    return match_kiosks(names, set(connection.scalars(usable)))


def match_kiosks(names: Sequence[str], known: Collection[str]) -> list[str]:
    """Kiosks by ID, where `north-*` means all that start so, and `*` all there are."""
    chosen = set()
    for name in names:
        found = {name} if name in known else set()
        if name.endswith("*"):
            found = {kiosk for kiosk in known if kiosk.startswith(name[:-1])}
        if not found:
            raise UserError(f"no kiosk matches {name[:80]!r}, so nothing was done")
        chosen |= found
    if not chosen:
        raise UserError("name at least one kiosk, or * for all")
    return sorted(chosen)


def send_package(
    connection: Connection,
    number: int,
    chosen: list[str],
    user_name: str,
    *,
    shadow: bool = False,
    allow_loss: bool = False,
) -> None:
    """Order the sorted kiosks to install a package, in place of any unfinished order like it.

    Raises WouldLose. Each kiosk checks for a loss again, as its models may change meanwhile.
    """
    package = load_package(connection, number)
    label = storable(package.manifest.label)
    if not (shadow or allow_loss):
        _refuse_loss(connection, number, chosen)
    of_kind = _IN_SHADOW if shadow else ~_IN_SHADOW

    def order() -> Command:
        if shadow:
            return InstallShadow(id=new_id(), signed=package.signed)
        return InstallModel(id=new_id(), signed=package.signed, allow_loss=allow_loss)

    for group in locked_groups(connection, chosen):
        same = select(commands.c.kiosk).where(commands.c.kiosk.in_(group), of_kind, UNFINISHED)
        same = same.where(commands.c.package == number)
        if allow_loss and not shadow:
            same = same.where(commands.c.body.contains('"allow_loss":true'))
        fresh = sorted(set(group) - set(connection.scalars(same)))
        _replace(connection, fresh, label, of_kind)
        queue(connection, [(kiosk, order()) for kiosk in fresh], user_name, label, number)


def promote(
    connection: Connection,
    number: int,
    user_name: str,
    *,
    chosen: list[str] | None = None,
    allow_loss: bool = False,
) -> list[str]:
    """Let a model in shadow decide, by default wherever it runs. Returns those kiosks."""
    details = package_details(connection, number)
    if details is None or details.use != "referral":
        raise UserError("this model's card does not allow referral: see `hsdashboard promote`")
    if chosen is None:
        in_use = models_in_use.by_model(connection)
        shadows = (m for m in in_use if m.details.shadow and m.details.id == details.id)
        chosen = sorted(kiosk for model in shadows for kiosk in model.kiosks)
    if not chosen:
        raise UserError(f"no kiosk has reported that it runs {details.id} in shadow")
    send_package(connection, number, chosen, user_name, allow_loss=allow_loss)
    return chosen


def stop_shadow(connection: Connection, label: str, chosen: list[str], user_name: str) -> None:
    if not 0 < len(label) <= 100 or label != storable(label):
        raise UserError("name the label whose shadow is to be stopped")
    for group in locked_groups(connection, chosen):
        _replace(connection, group, label, _IN_SHADOW)
        orders = [(kiosk, StopShadow(id=new_id(), label=label)) for kiosk in group]
        queue(connection, orders, user_name, label)


def roll_back(connection: Connection, label: str, chosen: list[str], user_name: str) -> None:
    if not 0 < len(label) <= 100 or label != storable(label):
        raise UserError("name the label whose model is to be rolled back")
    for group in locked_groups(connection, chosen):
        busy = select(commands.c.kiosk).where(
            commands.c.kiosk.in_(group), commands.c.label == label, ~_IN_SHADOW, UNFINISHED
        )
        if kiosk := connection.scalar(busy.limit(1)):
            # We can't know whether it has the new model, so can't know what "back" would mean.
            raise UserError(f"{kiosk} has an unfinished order for {label}: wait, or cancel it")
        orders = [(kiosk, RollBack(id=new_id(), label=label)) for kiosk in group]
        queue(connection, orders, user_name, label)


def stop_sending(
    connection: Connection, number: int, user_name: str, *where: ColumnElement[bool]
) -> None:
    """Cancel a package's unfinished orders. A kiosk that has all its bytes still installs it."""
    cancel_for(connection, user_name, commands.c.package == number, *where)


def _replace(
    connection: Connection, group: list[str], label: str, of_kind: ColumnElement[bool]
) -> None:
    theirs = commands.c.kiosk.in_(group), commands.c.label == label
    cancel(connection, *theirs, of_kind, why="Replaced by a later order.")


def _refuse_loss(connection: Connection, number: int, chosen: list[str]) -> None:
    if (new := package_details(connection, number)) is None:
        return
    earlier = select(packages.c.number).where(packages.c.label == storable(new.label))
    described = (package_details(connection, n) for n in connection.scalars(earlier).all())
    known = {details.id: details.scope for details in described if details}
    losing: dict[str, list[str]] = {}
    for start in range(0, len(chosen), GROUP):
        group = kiosks.c.id.in_(chosen[start : start + GROUP])
        for health in models_in_use.healths(connection, group):
            present = models_in_use.of_kiosk(health, known)
            if loss := loss_from(new, present, bool(health.has_ecg)):
                losing.setdefault(loss, []).append(health.kiosk)
    if losing:
        reasons = "; ".join(f"on {_named(ids)}, {loss}" for loss, ids in losing.items())
        raise WouldLose(f"nothing was sent, because with {new.id} {reasons}")


def _named(ids: list[str]) -> str:
    more = len(ids) - _KIOSKS_NAMED
    return ", ".join(ids[:_KIOSKS_NAMED]) + (f" and {more} more" if more > 0 else "")

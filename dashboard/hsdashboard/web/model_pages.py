"""Models: how each does, and their roll-out. Anyone may watch, and an administrator may act."""

from collections.abc import Iterator
from typing import Annotated, Any

from fastapi import APIRouter, Form, HTTPException, Request, Response, UploadFile
from fastapi.responses import RedirectResponse
from sqlalchemy import Connection, Row, select

from hsagent.errors import UserError
from hsagent.messages.assessment import AgeGroup
from hsagent.messages.model_details import ModelDetails
from hsagent.rules.evidence import Verdict
from hsdashboard.fleet import models_in_use, rollout
from hsdashboard.fleet.commands import cancel
from hsdashboard.reports import field_evidence
from hsdashboard.reports.agreement import performance
from hsdashboard.store.districts import among
from hsdashboard.store.kiosks import lock_kiosks
from hsdashboard.store.tables import commands, packages
from hsdashboard.store.tables import kiosks as kiosk_rows
from hsdashboard.web.guard import UPLOAD_PATH
from hsdashboard.web.ordering import (
    ADMIN,
    Seen,
    Start,
    StateFilter,
    Typed,
    count_states,
    last_command,
    ordering,
    page_of_orders,
    stop_sending,
)
from hsdashboard.web.views import (
    RowNumber,
    engine_of,
    render,
    sentence,
    shows_simulated,
)

router = APIRouter()
Ticked = Annotated[bool, Form()]
PACKAGES = select(*(column for column in packages.c if column.name != "data"))

# By the package's digest. Reading one means loading and checking up to 32 MB.
_details_read: dict[str, ModelDetails | None] = {}


@router.get("/models")
def models_page(request: Request) -> Response:
    visible = request.state.visitor.kiosks
    with engine_of(request).connect() as connection:
        rows = connection.execute(PACKAGES.order_by(packages.c.number.desc())).all()
        in_use = models_in_use.by_model(connection, *among(kiosk_rows.c.id, visible))
        return render(
            request,
            "models.html",
            seen=last_command(connection),
            packages=rows,
            details={row.number: _details(connection, row) for row in rows},
            states=count_states(connection, commands.c.package, visible),
            in_use=in_use,
            evidence=list(_evidence(request, connection, in_use)),
            performance=performance(connection, shows_simulated(request), visible),
        )


@router.post(UPLOAD_PATH, dependencies=ADMIN)
def upload(request: Request, package: UploadFile) -> Response:
    with engine_of(request).begin() as connection:
        number = rollout.add_package(connection, package.file.read())
    return RedirectResponse(f"/models/{number}", 303)


@router.post("/models/roll-back", dependencies=ADMIN)
def roll_back(
    request: Request, label: Typed = "", kiosks: Typed = "", seen: Seen = None
) -> Response:
    with ordering(request, kiosks, seen) as (connection, chosen):
        rollout.roll_back(connection, label.strip(), chosen, request.state.visitor.name)
    return RedirectResponse(f"/kiosks/{chosen[0]}#commands", 303)


@router.post("/models/stop-shadow", dependencies=ADMIN)
def stop_shadow(request: Request, label: Typed, kiosks: Typed, seen: Seen = None) -> Response:
    with ordering(request, kiosks, seen) as (connection, chosen):
        rollout.stop_shadow(connection, label.strip(), chosen, request.state.visitor.name)
    return RedirectResponse(f"/kiosks/{chosen[0]}#commands", 303)


@router.get("/models/{number}")
def package_page(
    request: Request, number: RowNumber, state: StateFilter = "", start: Start = 0
) -> Response:
    visible = request.state.visitor.kiosks
    orders = (
        select(commands, packages.c.model, packages.c.size)
        .join(packages, packages.c.number == commands.c.package)
        .where(commands.c.package == number)
    )
    with engine_of(request).connect() as connection:
        package = connection.execute(PACKAGES.where(packages.c.number == number)).first()
        if package is None:
            raise HTTPException(404, "There is no such model package.")
        return render(
            request,
            "package.html",
            package=package,
            details=_details(connection, package),
            states=count_states(connection, commands.c.package, visible)[number],
            **page_of_orders(connection, orders, visible, state, start),
        )


@router.post("/models/{number}/send", dependencies=ADMIN)
def send(
    request: Request,
    number: RowNumber,
    kiosks: Typed = "",
    shadow: Ticked = False,
    allow_loss: Ticked = False,
    seen: Seen = None,
) -> Response:
    who = request.state.visitor.name
    try:
        with ordering(request, kiosks, seen) as (connection, chosen):
            rollout.send_package(
                connection, number, chosen, who, shadow=shadow, allow_loss=allow_loss
            )
    except rollout.WouldLose as error:
        return _ask_allowance(request, number, error, kiosks, seen)
    return RedirectResponse(f"/models/{number}", 303)


@router.post("/models/{number}/promote", dependencies=ADMIN)
def promote(
    request: Request,
    number: RowNumber,
    kiosks: Typed,
    allow_loss: Ticked = False,
    seen: Seen = None,
) -> Response:
    who = request.state.visitor.name
    try:
        with ordering(request, kiosks, seen) as (connection, chosen):
            rollout.promote(connection, number, who, chosen=chosen, allow_loss=allow_loss)
    except rollout.WouldLose as error:
        return _ask_allowance(request, number, error, kiosks, seen)
    return RedirectResponse(f"/models/{number}", 303)


@router.post("/models/{number}/stop", dependencies=ADMIN)
def stop(request: Request, number: RowNumber, seen: Seen = None) -> Response:
    stop_sending(request, commands.c.package == number, seen)
    return RedirectResponse(f"/models/{number}", 303)


@router.post("/commands/{number}/cancel", dependencies=ADMIN)
def cancel_command(request: Request, number: RowNumber) -> Response:
    this = commands.c.number == number
    with engine_of(request).begin() as connection:
        command = connection.execute(select(commands).where(this)).first()
        if not command or not request.state.visitor.sees(command.kiosk):
            raise HTTPException(404, "There is no such command.")
        if command.action == "erase":
            raise UserError("an erasure can't be cancelled")
        lock_kiosks(connection, [command.kiosk])
        cancel(connection, this, why=f"Cancelled by {request.state.visitor.name}.")
    return RedirectResponse(f"/kiosks/{command.kiosk}#commands", 303)


def _ask_allowance(
    request: Request, number: int, error: Exception, kiosks: str, seen: int | None
) -> Response:
    asked = {"reason": sentence(error), "kiosks": kiosks, "seen": seen}
    return render(request, "allowance.html", 409, address=f"/models/{number}", **asked)


def _details(connection: Connection, package: Row[Any]) -> ModelDetails | None:
    if package.digest not in _details_read:
        _details_read[package.digest] = rollout.package_details(connection, package.number)
    return _details_read[package.digest]


def _evidence(
    request: Request, connection: Connection, in_use: list[models_in_use.ModelInUse]
) -> Iterator[tuple[ModelDetails, dict[AgeGroup, Verdict] | str]]:
    """Each model in shadow, with its verdicts or with the reason why it has none."""
    whose = shows_simulated(request), request.state.visitor.kiosks
    for model in (each for each in in_use if each.details.shadow):
        try:
            if (number := rollout.package_of(connection, model.details.id)) is None:
                raise UserError("add its package, whose card says whom it was trained on")
            package = rollout.load_package(connection, number)
            yield (
                model.details,
                field_evidence.recent_verdicts(connection, package, *whose, model.kiosks),
            )
        except UserError as error:
            yield model.details, sentence(error)

"""Model roll-out. Anyone may watch, and an administrator may act."""

from collections import defaultdict
from typing import Annotated

from fastapi import APIRouter, Depends, Form, HTTPException, Query, Request, Response, UploadFile
from fastapi.responses import RedirectResponse
from sqlalchemy import Connection, func, select

from hsdashboard.fleet import rollout
from hsdashboard.fleet.commands import cancel
from hsdashboard.store.database import storable
from hsdashboard.store.kiosks import lock_kiosks
from hsdashboard.store.tables import commands, packages
from hsdashboard.web.guard import UPLOAD_PATH, require_admin
from hsdashboard.web.views import PAGE_ROWS, RowNumber, engine_of, render

router = APIRouter()
ADMIN = [Depends(require_admin)]
Typed = Annotated[str, Form()]
PACKAGES = select(*(column for column in packages.c if column.name != "data"))


@router.get("/models")
def models_page(request: Request) -> Response:
    with engine_of(request).connect() as connection:
        rows = connection.execute(PACKAGES.order_by(packages.c.number.desc())).all()
        return render(request, "models.html", packages=rows, states=_states(connection))


@router.post(UPLOAD_PATH, dependencies=ADMIN)
def upload(request: Request, package: UploadFile) -> Response:
    with engine_of(request).begin() as connection:
        number = rollout.add_package(connection, package.file.read())
    return RedirectResponse(f"/models/{number}", 303)


@router.post("/models/roll-back", dependencies=ADMIN)
def roll_back(request: Request, label: Typed = "", kiosks: Typed = "") -> Response:
    with engine_of(request).begin() as connection:
        chosen = _choose(connection, kiosks)
        rollout.roll_back(connection, label.strip(), chosen, request.state.visitor.name)
    return RedirectResponse(f"/kiosks/{chosen[0]}#commands", 303)


@router.get("/models/{number}")
def package_page(
    request: Request,
    number: RowNumber,
    state: Annotated[str, Query(max_length=20)] = "",
    start: Annotated[int, Query(ge=0, lt=2**31)] = 0,
) -> Response:
    query = (
        select(commands, packages.c.model, packages.c.size)
        .join(packages, packages.c.number == commands.c.package)
        .where(commands.c.package == number)
        .order_by(commands.c.kiosk, commands.c.number.desc())
        .offset(start)
        .limit(PAGE_ROWS + 1)
    )
    if state:
        query = query.where(commands.c.state == storable(state))
    with engine_of(request).connect() as connection:
        package = connection.execute(PACKAGES.where(packages.c.number == number)).first()
        if package is None:
            raise HTTPException(404, "There is no such model package.")
        rows = connection.execute(query).all()
        return render(
            request,
            "package.html",
            package=package,
            states=_states(connection)[number],
            commands=rows[:PAGE_ROWS],
            following=start + PAGE_ROWS if len(rows) > PAGE_ROWS else None,
        )


@router.post("/models/{number}/send", dependencies=ADMIN)
def send(request: Request, number: RowNumber, kiosks: Typed = "") -> Response:
    with engine_of(request).begin() as connection:
        chosen = _choose(connection, kiosks)
        rollout.send_package(connection, number, chosen, request.state.visitor.name)
    return RedirectResponse(f"/models/{number}", 303)


@router.post("/models/{number}/stop", dependencies=ADMIN)
def stop(request: Request, number: RowNumber) -> Response:
    with engine_of(request).begin() as connection:
        rollout.stop_sending(connection, number, request.state.visitor.name)
    return RedirectResponse(f"/models/{number}", 303)


@router.post("/commands/{number}/cancel", dependencies=ADMIN)
def cancel_command(request: Request, number: RowNumber) -> Response:
    this = commands.c.number == number
    with engine_of(request).begin() as connection:
        if not (kiosk := connection.scalar(select(commands.c.kiosk).where(this))):
            raise HTTPException(404, "There is no such command.")
        lock_kiosks(connection, [kiosk])
        cancel(connection, this, why=f"Cancelled by {request.state.visitor.name}.")
    return RedirectResponse(f"/kiosks/{kiosk}#commands", 303)


def _choose(connection: Connection, typed: str) -> list[str]:
    return rollout.choose_kiosks(connection, typed.replace(",", " ").replace(";", " ").split())


def _states(connection: Connection) -> dict[int, dict[str, int]]:
    """For each package, how many orders are in each state."""
    c = commands.c
    query = select(c.package, c.state, func.count()).where(c.package.is_not(None))
    states: dict[int, dict[str, int]] = defaultdict(dict)
    for package, state, count in connection.execute(query.group_by(c.package, c.state)):
        states[package][state] = count
    return states

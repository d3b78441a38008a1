"""Software: what the kiosks run, and its roll-out. Anyone may watch, and an administrator act."""

from fastapi import APIRouter, HTTPException, Request, Response, UploadFile
from fastapi.responses import RedirectResponse
from sqlalchemy import select

from hsdashboard.fleet.models_in_use import healths
from hsdashboard.fleet.releases import add_release, by_build, send_release, stored_releases
from hsdashboard.store.districts import among
from hsdashboard.store.kiosks import IN_SERVICE
from hsdashboard.store.tables import commands, kiosks, releases
from hsdashboard.web.guard import RELEASE_UPLOAD_PATH
from hsdashboard.web.ordering import (
    ADMIN,
    Seen,
    Start,
    StateFilter,
    Typed,
    count_states,
    ordering,
    page_of_orders,
    stop_sending,
)
from hsdashboard.web.views import PAGE_ROWS, RowNumber, engine_of, render

router = APIRouter()


@router.get("/software")
def software_page(request: Request) -> Response:
    visible = request.state.visitor.kiosks
    ours = IN_SERVICE, kiosks.c.revoked_at.is_(None), *among(kiosks.c.id, visible)
    with engine_of(request).connect() as connection:
        reports = healths(connection, *ours)
        failed = [health for health in reports if health.upgrade_failure]
        return render(
            request,
            "software.html",
            builds=by_build(reports),
            failed=failed[:PAGE_ROWS],
            more_failed=len(failed[PAGE_ROWS:]),
            releases=stored_releases(connection),
            states=count_states(connection, commands.c.release, visible),
        )


@router.post(RELEASE_UPLOAD_PATH, dependencies=ADMIN)
def upload_release(request: Request, release: UploadFile) -> Response:
    with engine_of(request).begin() as connection:
        number = add_release(connection, release.file)
    return RedirectResponse(f"/software/{number}", 303)


@router.get("/software/{number}")
def release_page(
    request: Request, number: RowNumber, state: StateFilter = "", start: Start = 0
) -> Response:
    visible, orders = request.state.visitor.kiosks, select(commands).filter_by(release=number)
    with engine_of(request).connect() as connection:
        if not (found := stored_releases(connection, releases.c.number == number)):
            raise HTTPException(404, "There is no such release.")
        return render(
            request,
            "release.html",
            release=found[0],
            states=count_states(connection, commands.c.release, visible)[number],
            **page_of_orders(connection, orders, visible, state, start),
        )


@router.post("/software/{number}/send", dependencies=ADMIN)
def send(request: Request, number: RowNumber, kiosks: Typed = "", seen: Seen = None) -> Response:
    with ordering(request, kiosks, seen) as (connection, chosen):
        send_release(connection, number, chosen, request.state.visitor.name)
    return RedirectResponse(f"/software/{number}", 303)


@router.post("/software/{number}/stop", dependencies=ADMIN)
def stop(request: Request, number: RowNumber, seen: Seen = None) -> Response:
    stop_sending(request, commands.c.release == number, seen)
    return RedirectResponse(f"/software/{number}", 303)

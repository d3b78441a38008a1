"""Where alerts go, and the programme's settings. Only the whole fleet's administrators see them."""

from typing import Annotated, Any, get_args

from fastapi import APIRouter, Depends, Form, HTTPException, Request, Response
from fastapi.responses import RedirectResponse
from pydantic import ValidationError
from sqlalchemy import Connection, Row, select

from hsagent.errors import UserError
from hsdashboard.alerts import destinations
from hsdashboard.alerts.destinations import Audience
from hsdashboard.ingest.recount import change_time_zone
from hsdashboard.store import alert_tables, audit, districts, programme
from hsdashboard.store.database import storable
from hsdashboard.web.guard import require_admin, require_whole_fleet
from hsdashboard.web.views import engine_of, render, sentence

router = APIRouter(dependencies=[Depends(require_admin), Depends(require_whole_fleet)])
Typed = Annotated[str, Form()]
_ADVICE = "If its address or password is wrong, remove it and add it again."


@router.get("/alerts")
def alerts_page(request: Request) -> Response:
    return _page(request)


@router.post("/alerts")
def add_destination(
    request: Request,
    name: Typed,
    audience: Annotated[Audience, Form()],
    url: Typed,
    limited_to: Annotated[tuple[str, ...], Form(alias="district")] = (),
) -> Response:
    try:
        with engine_of(request).begin() as connection:
            settings = programme.alert_settings(connection)
            if not settings.address:
                _save_settings(connection, settings.model_dump() | {"address": _seen_as(request)})
            added = destinations.add(connection, name, audience, limited_to, url)
            _log(request, connection, f"added the destination {_known(connection, added).name}")
    except UserError as error:
        draft = {"name": "" if "://" in name else name, "audience": audience}
        return _page(request, 400, fault=sentence(error), draft=draft | {"districts": limited_to})
    return RedirectResponse("/alerts", 303)


@router.post("/alerts/test")
def send_test(request: Request, destination: Typed) -> Response:
    with engine_of(request).connect() as connection:
        chosen = _known(connection, destination)
    if fault := destinations.send_test(engine_of(request), chosen):
        return _page(request, fault=f"The test did not reach {chosen.name}. {fault} {_ADVICE}")
    return _page(
        request, done=f"{chosen.service} took the test for {chosen.name}. Check that it arrived."
    )


@router.post("/alerts/remove")
def remove_destination(request: Request, destination: Typed) -> Response:
    with engine_of(request).begin() as connection:
        chosen = _known(connection, destination)
        destinations.remove(connection, chosen.id)
        _log(request, connection, f"removed the destination {chosen.name}")
    return RedirectResponse("/alerts", 303)


@router.post("/alerts/settings")
def save_settings(
    request: Request,
    address: Typed,
    time_zone: Typed,
    escalate_after_min: Typed,
    digest_hour: Typed,
    silent_after_h: Typed,
) -> Response:
    fields = {"address": address, "escalate_after_min": escalate_after_min}
    fields |= {"digest_hour": digest_hour, "silent_after_h": silent_after_h}
    with engine_of(request).begin() as connection:
        _save_settings(connection, fields)
        change_time_zone(connection, programme.zone_named(time_zone))
        _log(request, connection, "saved the settings of alerts and time")
    return RedirectResponse("/alerts", 303)


def _page(request: Request, status: int = 200, **said: Any) -> Response:
    with engine_of(request).connect() as connection:
        rows = sorted(connection.execute(destinations.WITHOUT_SECRETS), key=lambda row: row.name)
        members = districts.by_district(connection)
        settings, zone = programme.alert_settings(connection), programme.time_zone(connection)
    reach = [row.districts for row in rows if row.audience == "clinicians"]
    covered = set(members) if None in reach else {name for names in reach for name in names}
    blank = {"name": "", "audience": "clinicians", "districts": ()}
    return render(
        request,
        "alerts.html",
        status,
        address="/alerts",
        destinations=rows,
        audiences=get_args(Audience),
        districts=sorted(filter(None, members)),
        uncovered=sorted(name or "kiosks in no district" for name in members.keys() - covered),
        settings=settings,
        link=settings.address or _seen_as(request),
        zone=zone.key,
        zones=programme.zone_names(),
        **{"fault": "", "done": "", "draft": blank} | said,
    )


def _seen_as(request: Request) -> str:
    """The dashboard's address as this administrator reached it."""
    return f"{request.url.scheme}://{request.url.netloc}"


def _save_settings(connection: Connection, fields: dict[str, Any]) -> None:
    try:
        programme.set_alert_settings(connection, programme.AlertSettings(**fields))
    except ValidationError as error:
        first = error.errors()[0]
        raise UserError(
            f"{first['loc'][0]}: {first['msg'].removeprefix('Value error, ')}"
        ) from None


def _known(connection: Connection, destination_id: str) -> Row[Any]:
    query = select(alert_tables.destinations).filter_by(id=storable(destination_id))
    if not (row := connection.execute(query).first()):
        raise HTTPException(404, "That destination has been removed.")
    return row


def _log(request: Request, connection: Connection, detail: str) -> None:
    audit.note(connection, request.state.visitor.signature, "changed_rights", detail=detail)

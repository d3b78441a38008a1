"""The fleet, one kiosk, trends, and the messages that were set aside."""

from typing import Annotated

from fastapi import APIRouter, Depends, Form, HTTPException, Query, Request, Response
from fastapi.responses import RedirectResponse
from sqlalchemy import Connection, func, select, update

from hsagent.messages.topics import KioskId
from hsdashboard.fleet import commands as orders
from hsdashboard.fleet import models_in_use
from hsdashboard.ingest import clones
from hsdashboard.reports import fleet, outliers
from hsdashboard.reports.records import Filters, open_counts, referral_counts
from hsdashboard.reports.trends import NOISY_DAYS, Period, noisy_kiosks
from hsdashboard.store import programme
from hsdashboard.store.kiosks import lock_kiosks
from hsdashboard.store.tables import commands, kiosks, now, packages, series, set_aside
from hsdashboard.web.guard import require_admin, require_clinician, require_whole_fleet
from hsdashboard.web.views import (
    PAGE_ROWS,
    RowNumber,
    engine_of,
    own_address,
    refuse_if_stale,
    render,
    shows_simulated,
)

router = APIRouter()
Words = Annotated[str, Query(max_length=200)]
Seen = Annotated[str | None, Form()]
RECENT_DAYS = 30


@router.get("/")
@router.get("/fleet")
def fleet_page(
    request: Request, search: Words = "", show: fleet.Show = "", after: Words = ""
) -> Response:
    visitor, visible = request.state.visitor, request.state.visitor.kiosks
    in_a_browser = "text/html" in request.headers.get("Accept", "")
    if visitor.is_clinician and in_a_browser and own_address(request) == "/":
        return RedirectResponse("/referrals", 303)
    counted = Filters(simulated=shows_simulated(request))
    with engine_of(request).connect() as connection:
        period = _period(request, connection)
        noisy = noisy_kiosks(connection, period.simulated, visible)
        listed = noisy if show == "noisy" else visible
        found = fleet.find_kiosks(connection, search.strip(), show, after, PAGE_ROWS + 1, listed)
        return render(
            request,
            "fleet.html",
            totals=fleet.totals(connection, visible),
            referrals=referral_counts(connection, counted, visible),
            work=open_counts(connection, counted, visible),
            kiosks=found[:PAGE_ROWS],
            following=found[PAGE_ROWS - 1].id if len(found) > PAGE_ROWS else None,
            tallies=period.by_kiosk(connection, [kiosk.id for kiosk in found]),
            noisy=noisy,
            period=period,
        )


@router.get("/kiosks/{kiosk}")
def kiosk_page(request: Request, kiosk: KioskId) -> Response:
    recent = (
        select(commands, packages.c.model, packages.c.size)
        .outerjoin(packages, packages.c.number == commands.c.package)
        .where(commands.c.kiosk == kiosk)
        .order_by(commands.c.number.desc())
        .limit(20)
    )
    with engine_of(request).connect() as connection:
        found, period = _known(connection, kiosk), _period(request, connection)
        orders_given = connection.execute(recent).all()
        return render(
            request,
            "kiosk.html",
            kiosk=found,
            models=models_in_use.of_kiosk(found.health) if found.health else [],
            noisy=noisy_kiosks(connection, period.simulated, [kiosk]).get(kiosk),
            noisy_days=NOISY_DAYS,
            resending=any(row.action == "resend" and row.due_at for row in orders_given),
            clone_advice=clones.ADVICE,
            series=connection.execute(select(series).where(series.c.kiosk == kiosk)).all(),
            commands=orders_given,
            period=period,
            by_day=period.by_kiosk_and_day(connection, [kiosk])[kiosk],
        )


@router.post("/kiosks/{kiosk}/resend", dependencies=[Depends(require_clinician)])
def resend_now(request: Request, kiosk: KioskId) -> Response:
    with engine_of(request).begin() as connection:
        _locked(connection, kiosk)
        orders.ask_again(connection, kiosk, request.state.visitor.name)
        orders.make_due(connection, [kiosk])
    return RedirectResponse(f"/kiosks/{kiosk}", 303)


@router.post("/kiosks/{kiosk}/retire", dependencies=[Depends(require_admin)])
def retire(request: Request, kiosk: KioskId, seen: Seen = None) -> Response:
    with engine_of(request).begin() as connection:
        last_seen = _locked(connection, kiosk).last_seen
        refuse_if_stale(seen not in (None, str(last_seen)), f"{kiosk} has been heard from")
        connection.execute(update(kiosks).where(kiosks.c.id == kiosk).values(retired_at=now()))
    return RedirectResponse(f"/kiosks/{kiosk}", 303)


@router.post("/kiosks/{kiosk}/mended", dependencies=[Depends(require_admin)])
def mark_mended(request: Request, kiosk: KioskId, seen: Seen = None) -> Response:
    with engine_of(request).begin() as connection:
        cloned_at = _locked(connection, kiosk).cloned_at
        refuse_if_stale(seen != str(cloned_at), "This warning has changed")
        clones.mark_mended(connection, kiosk)
    return RedirectResponse(f"/kiosks/{kiosk}", 303)


@router.get("/trends")
def trends_page(
    request: Request,
    days: Annotated[int, Query(ge=2, le=90)] = RECENT_DAYS,
    search: Words = "",
    start: Annotated[int, Query(ge=0)] = 0,
) -> Response:
    with engine_of(request).connect() as connection:
        period = _period(request, connection, days)
        tallies = period.by_kiosk(connection)
        positive = outliers.departures({k: (t.referred, t.assessed) for k, t in tallies.items()})
        poor = outliers.departures({k: (t.poor_signal, t.recordings) for k, t in tallies.items()})
        flagged = positive.keys() | poor.keys()
        matching = [kiosk for kiosk in tallies if search.strip().lower() in kiosk.lower()]
        shown = sorted(matching, key=lambda k: (k not in flagged, k))[start : start + PAGE_ROWS]
        return render(
            request,
            "trends.html",
            period=period,
            by_day=period.by_day(connection),
            kiosks=period.by_kiosk_and_day(connection, shown),
            tallies=tallies,
            flags={"positive_rate": positive, "poor_rate": poor},
            flagged=flagged,
            rule=outliers,
            following=start + PAGE_ROWS if start + PAGE_ROWS < len(matching) else None,
        )


@router.get("/set-aside", dependencies=[Depends(require_whole_fleet)])
def set_aside_page(
    request: Request, before: Annotated[int | None, Query(ge=1, lt=2**31)] = None
) -> Response:
    c = set_aside.c
    opening = func.substr(c.payload, 1, 200, type_=c.payload.type).label("opening")
    query = select(c.number, c.received_at, c.topic, c.reason, c.size, opening)
    query = query.order_by(c.number.desc()).limit(PAGE_ROWS + 1)
    with engine_of(request).connect() as connection:
        rows = connection.execute(query.where(c.number < before) if before else query).all()
    following = rows[PAGE_ROWS - 1].number if len(rows) > PAGE_ROWS else None
    return render(request, "set_aside.html", rows=rows[:PAGE_ROWS], following=following)


# A refused message may be a piece of sound.
@router.get(
    "/set-aside/{number}", dependencies=[Depends(require_whole_fleet), Depends(require_clinician)]
)
def set_aside_payload(request: Request, number: RowNumber) -> Response:
    with engine_of(request).connect() as connection:
        payload = connection.scalar(select(set_aside.c.payload).where(set_aside.c.number == number))
    if payload is None:
        raise HTTPException(404, "That message is no longer kept.")
    saved_as = {"Content-Disposition": f'attachment; filename="message-{number}.txt"'}
    return Response(payload, media_type="application/octet-stream", headers=saved_as)


def _period(request: Request, connection: Connection, days: int = RECENT_DAYS) -> Period:
    visible = request.state.visitor.kiosks
    return Period(days, shows_simulated(request), visible, programme.time_zone(connection))


def _locked(connection: Connection, kiosk: str) -> fleet.KioskSummary:
    _known(connection, kiosk)  # Or the lock would register an unknown kiosk.
    lock_kiosks(connection, [kiosk])
    return _known(connection, kiosk)


def _known(connection: Connection, kiosk: str) -> fleet.KioskSummary:
    if not (found := fleet.one_kiosk(connection, kiosk)):
        raise HTTPException(404, f"No kiosk named {kiosk} has been heard from.")
    return found

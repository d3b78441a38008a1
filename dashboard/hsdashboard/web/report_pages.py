"""The programme's report, as a page."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from hsdashboard.reports.totals import Selection, month_after, summed, totals
from hsdashboard.store import districts, programme
from hsdashboard.store.measures import AGE_BANDS, DISEASES, MEASURES, SEXES
from hsdashboard.web.views import engine_of, render, shows_simulated

router = APIRouter()
MOST_KIOSKS_LISTED = 100
_IN_TABLES = ("screened", "assessed", "referred", "attended", "days_to_attend", "confirmed")


@router.get("/report")
def report_page(request: Request, selection: Annotated[Selection, Query()]) -> Response:
    visitor = request.state.visitor
    with engine_of(request).connect() as connection:
        selection = selection.with_months(connection)
        selection.simulated = shows_simulated(request)
        by_month = totals(connection, selection, ["month"], visitor.kiosks)
        by_people, by_kiosk = (
            totals(connection, selection, by, visitor.kiosks, _IN_TABLES)
            for by in (("age_band", "sex"), ("kiosk",))
        )
        members = districts.by_district(connection)
        zone = programme.time_zone(connection)
    district_of = {kiosk: name for name, ids in members.items() for kiosk in ids}
    placed = (row | {"district": district_of.get(row["kiosk"])} for row in by_kiosk)
    # From the first month with any screening, and with the idle months after it.
    found, months = {row["month"]: row for row in by_month}, []
    month = by_month[0]["month"] if by_month else None
    while month and month <= str(selection.until):
        months.append(found.get(month) or dict.fromkeys(MEASURES, 0) | {"month": month})
        month = month_after(month)
    return render(
        request,
        "report.html",
        selection=selection,
        total={name: sum(row[name] for row in by_month) for name in MEASURES},
        months=months,
        breakdowns={
            "district": summed(placed, "district"),
            "age_band": summed(by_people, "age_band"),
            "sex": summed(by_people, "sex"),
            "kiosk": by_kiosk if len(by_kiosk) <= MOST_KIOSKS_LISTED else [],
        },
        kiosk_count=len(by_kiosk),
        choices={
            "district": visitor.districts or sorted(filter(None, members)),
            "age_band": AGE_BANDS,
            "sex": SEXES,
        },
        diseases=DISEASES,
        zone=zone.key,
        today=programme.today(zone),
    )

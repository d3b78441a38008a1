"""The lists of referrals, exams and results."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response

from hsdashboard.reports.records import Filters, Listing, find, open_counts, referral_counts
from hsdashboard.web.review_pages import LONGEST_NOTE as LONGEST_NOTE
from hsdashboard.web.review_pages import record_page as record_page
from hsdashboard.web.review_pages import review as review
from hsdashboard.web.views import PAGE_ROWS, engine_of, render, shows_simulated

router = APIRouter()
Filtered = Annotated[Filters, Query()]


@router.get("/referrals")
def referrals_page(request: Request, filters: Filtered) -> Response:
    """With no filter it opens on what is overdue, if anything is."""
    visitor = request.state.visitor
    filters.simulated = shows_simulated(request)
    counted = filters.model_copy(update={"search": None})  # A search is for one person.
    with engine_of(request).connect() as connection:
        counts = referral_counts(connection, counted, visitor.kiosks)
        work = open_counts(connection, counted, visitor.kiosks, visitor.name)
    if work["overdue"] and not request.query_params.keys() - {"simulated"}:
        filters.due = "overdue"
    return _list_page(request, "referrals", filters, counts=counts, work=work)


@router.get("/exams")
def exams_page(request: Request, filters: Filtered) -> Response:
    return _list_page(request, "exams", filters)


@router.get("/results")
def results_page(request: Request, filters: Filtered) -> Response:
    return _list_page(request, "results", filters)


def _list_page(request: Request, listing: Listing, filters: Filters, **totals: Any) -> Response:
    filters.limit = PAGE_ROWS
    with engine_of(request).connect() as connection:
        page, cursor = find(connection, listing, filters, request.state.visitor.kiosks)
    shown = {"listing": listing, "filters": filters, "records": page, "following": cursor}
    return render(request, "records.html", 200, **shown, **totals)

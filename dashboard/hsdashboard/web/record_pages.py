"""The lists of referrals, exams and results."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from sqlalchemy import Connection

from hsdashboard.reports.records import Filters, Listing, Record, find, open_counts, referral_counts
from hsdashboard.store.districts import Visible
from hsdashboard.web.review_pages import LONGEST_NOTE as LONGEST_NOTE
from hsdashboard.web.review_pages import record_page as record_page
from hsdashboard.web.review_pages import review as review
from hsdashboard.web.views import PAGE_ROWS, engine_of, render, shows_simulated

router = APIRouter()
Filtered = Annotated[Filters, Query()]
MOST_URGENT_ON_TOP = 200


@router.get("/referrals")
def referrals_page(request: Request, filters: Filtered) -> Response:
    """The referrals. With no filter it shows those that are open, with the urgent ones on top."""
    visitor = request.state.visitor
    filters.simulated, filters.limit = shows_simulated(request), PAGE_ROWS
    if not request.query_params.keys() - {"simulated"}:
        filters.due = "open"
    counted = filters.model_copy(update={"search": None})  # A search is for one person.
    with engine_of(request).connect() as connection:
        counts = referral_counts(connection, counted, visitor.kiosks)
        work = open_counts(connection, counted, visitor.kiosks, visitor.name)
        page, cursor = _urgent_first(connection, filters, visitor.kiosks)
    shown = {"filters": filters, "records": page, "following": cursor}
    return render(request, "referrals.html", 200, **shown, counts=counts, work=work)


@router.get("/exams")
def exams_page(request: Request, filters: Filtered) -> Response:
    return _list_page(request, "exams", filters)


@router.get("/results")
def results_page(request: Request, filters: Filtered) -> Response:
    return _list_page(request, "results", filters)


def _urgent_first(
    connection: Connection, filters: Filters, visible: Visible
) -> tuple[list[Record], str | None]:
    """A page of referrals. In a list of open ones, all the urgent ones head the first page."""

    def page_of(**changes: object) -> tuple[list[Record], str | None]:
        chosen = filters.model_copy(update=changes)
        return find(connection, "referrals", chosen, visible, under_way=True)

    if filters.due not in ("open", "overdue") or filters.urgent is not None:
        return page_of()
    urgent, more = page_of(urgent=True, cursor=None, limit=MOST_URGENT_ON_TOP)
    # Any that don't fit on top stay in their place in the list, so that none is lost.
    rest, cursor = page_of() if more else page_of(urgent=False)
    on_top = {record.number for record in urgent}
    rest = [record for record in rest if record.number not in on_top]
    return (rest if filters.cursor else urgent + rest), cursor


def _list_page(request: Request, listing: Listing, filters: Filters) -> Response:
    filters.limit = PAGE_ROWS
    with engine_of(request).connect() as connection:
        page, cursor = find(
            connection, listing, filters, request.state.visitor.kiosks, under_way=True
        )
    shown = {"listing": listing, "filters": filters, "records": page, "following": cursor}
    return render(request, "records.html", 200, **shown)

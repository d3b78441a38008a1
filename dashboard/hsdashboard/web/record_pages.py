"""The lists of referrals, exams and results, one of them in full, and its review."""

from typing import Annotated

from fastapi import APIRouter, Form, HTTPException, Query, Request, Response
from fastapi.responses import RedirectResponse
from sqlalchemy import Connection, insert, select, update

from hsagent.messages.envelope import Identifier
from hsagent.messages.exam import Exam
from hsagent.messages.topics import KioskId
from hsdashboard.ingest.counts import Counts
from hsdashboard.reports.records import (
    Filters,
    Listing,
    Record,
    Review,
    by_id,
    exam_after,
    find,
    referral_counts,
    results_of,
)
from hsdashboard.store.database import storable
from hsdashboard.store.kiosks import lock_kiosks
from hsdashboard.store.tables import now, records, reviews
from hsdashboard.web.views import PAGE_ROWS, engine_of, render, shows_simulated

router = APIRouter()
Filtered = Annotated[Filters, Query()]
LONGEST_NOTE = 2000


@router.get("/referrals")
def referrals_page(request: Request, filters: Filtered) -> Response:
    filters.simulated = shows_simulated(request)
    with engine_of(request).connect() as connection:
        counts = referral_counts(connection, filters)
    return _list_page(request, "referrals", filters, counts)


@router.get("/exams")
def exams_page(request: Request, filters: Filtered) -> Response:
    return _list_page(request, "exams", filters)


@router.get("/results")
def results_page(request: Request, filters: Filtered) -> Response:
    return _list_page(request, "results", filters)


@router.get("/records/{kiosk}/{record_id}")
def record_page(request: Request, kiosk: KioskId, record_id: Identifier) -> Response:
    with engine_of(request).connect() as connection:
        record = _known(connection, kiosk, record_id)
        history = select(reviews).where(reviews.c.record == record.number)
        message = record.message
        is_lone_referral = record.review is not None and not record.is_exam
        return render(
            request,
            "record.html",
            record=record,
            attempts=results_of(connection, message) if isinstance(message, Exam) else [],
            later_exam=exam_after(connection, record) if is_lone_referral else None,
            history=connection.execute(history.order_by(reviews.c.number.desc())).all(),
            longest_note=LONGEST_NOTE,
        )


@router.post("/records/{kiosk}/{record_id}/review")
def review(
    request: Request,
    kiosk: KioskId,
    record_id: Identifier,
    state: Annotated[Review, Form()],
    # A browser counts a line break once, and sends it as two characters.
    note: Annotated[str, Form(max_length=2 * LONGEST_NOTE)] = "",
) -> Response:
    with engine_of(request).begin() as connection:
        record = _known(connection, kiosk, record_id)
        if record.review is None:
            raise HTTPException(400, "This is not a referral.")
        _set_review(connection, record, state)
        entry = {"state": state, "note": storable(note.strip(), 2 * LONGEST_NOTE), "at": now()}
        author = request.state.visitor.name
        connection.execute(insert(reviews).values(record=record.number, user_name=author, **entry))
    return RedirectResponse(f"/records/{kiosk}/{record_id}#review", 303)


def _set_review(connection: Connection, record: Record, state: Review) -> None:
    """A repeat is no further person, so the daily counts follow the state."""
    lock_kiosks(connection, [record.message.kiosk])
    this = records.c.number == record.number
    before = dict(connection.execute(select(records).where(this)).mappings().one())
    connection.execute(update(records).where(this).values(review=state))
    counts = Counts()
    counts.add(before, before["recorded_at"], sign=-1)
    counts.add(before | {"review": state}, before["recorded_at"])
    counts.save(connection)


def _list_page(
    request: Request, listing: Listing, filters: Filters, counts: dict[str, int] | None = None
) -> Response:
    filters.limit = PAGE_ROWS
    with engine_of(request).connect() as connection:
        page, cursor = find(connection, listing, filters)
    return render(
        request, "records.html", listing=listing, records=page, following=cursor, counts=counts
    )


def _known(connection: Connection, kiosk: str, record_id: str) -> Record:
    if not (record := by_id(connection, kiosk, record_id)):
        raise HTTPException(404, f"This has not arrived from {kiosk} yet.")
    return record

"""The read-only API."""

from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Query, Request, Response
from fastapi.responses import JSONResponse, StreamingResponse
from fastapi.security import HTTPBearer
from prometheus_client import CONTENT_TYPE_LATEST
from pydantic import BaseModel, Field

from hsagent.messages.envelope import Identifier
from hsagent.messages.exam import Exam
from hsagent.messages.result import Result
from hsagent.messages.topics import KioskId
from hsdashboard.reports import fhir, metrics
from hsdashboard.reports.records import Filters, Listing, Review, TimeSource, by_id, find
from hsdashboard.reports.spreadsheet import csv_chunks
from hsdashboard.web.views import changed_url, engine_of

# This only describes the scheme in the OpenAPI document. The guard enforces it.
router = APIRouter(dependencies=[Depends(HTTPBearer(auto_error=False))])
Filtered = Annotated[Filters, Query()]


class Stored(BaseModel):
    time_source: TimeSource = Field(description="Where `recorded_at` comes from.")
    reported_at: datetime = Field(description="The time that the kiosk gave.")
    received_at: datetime
    review: Review | None = Field(description="Null unless this is a referral.")


class StoredResult(Stored, Result):
    pass


class StoredExam(Stored, Exam):
    pass


class Page(BaseModel):
    next: str | None = Field(description="The next page's path and query, or null on the last.")


class ResultPage(Page):
    results: list[StoredResult]


class ExamPage(Page):
    exams: list[StoredExam]


@router.get("/api/results", response_model=ResultPage)
def results(request: Request, filters: Filtered) -> Response:
    """Single recordings, newest first."""
    return _page(request, "results", filters)


@router.get("/api/exams", response_model=ExamPage)
def exams(request: Request, filters: Filtered) -> Response:
    """Whole exams, newest first."""
    return _page(request, "exams", filters)


@router.get("/api/{listing}.csv", response_class=StreamingResponse)
def export(request: Request, listing: Listing, filters: Filtered) -> Response:
    """All that matches, with no paging. Referrals are the real ones unless `simulated=true`."""
    if listing == "referrals":
        filters.simulated = bool(filters.simulated)
    return StreamingResponse(
        csv_chunks(engine_of(request), listing, filters),
        media_type="text/csv",
        headers={"Content-Disposition": f'attachment; filename="{listing}.csv"'},
    )


@router.get("/api/exams/{kiosk}/{exam_id}/fhir")
def exam_as_fhir(request: Request, kiosk: KioskId, exam_id: Identifier) -> Response:
    """A FHIR R4 collection bundle with a preliminary DiagnosticReport."""
    with engine_of(request).connect() as connection:
        record = by_id(connection, kiosk, exam_id)
    if not record or not isinstance(record.message, Exam):
        raise HTTPException(404, f"{kiosk} has sent no exam {exam_id}.")
    bundle = fhir.exam_bundle(record, record.message)
    return JSONResponse(bundle, media_type="application/fhir+json")


@router.get("/metrics", response_class=Response)
def prometheus_metrics(request: Request) -> Response:
    with engine_of(request).connect() as connection:
        text = metrics.exposition(connection, ingesting=not request.app.state.ingest_fault())
    return Response(text, media_type=CONTENT_TYPE_LATEST)


def _page(request: Request, listing: Listing, filters: Filters) -> Response:
    with engine_of(request).connect() as connection:
        page, cursor = find(connection, listing, filters)
    following = changed_url(request, cursor=cursor) if cursor else None
    return JSONResponse({listing: [record.to_dict() for record in page], "next": following})

"""The read-only API."""

from datetime import datetime, timedelta
from typing import Annotated, Any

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
from hsdashboard.reports.spreadsheet import csv_chunks, csv_lines
from hsdashboard.reports.totals import Dimension, Selection, totals
from hsdashboard.store import audit, programme
from hsdashboard.store.follow_up import FollowUp
from hsdashboard.store.measures import MEASURES
from hsdashboard.web.guard import require_listener
from hsdashboard.web.sound_routes import stored_sound
from hsdashboard.web.views import changed_url, engine_of

# This only describes the scheme in the OpenAPI document. The guard enforces it.
router = APIRouter(dependencies=[Depends(HTTPBearer(auto_error=False))])
Filtered = Annotated[Filters, Query()]
POLLS_LOGGED_EVERY = timedelta(hours=1)


class Stored(BaseModel):
    time_source: TimeSource = Field(description="Where `recorded_at` comes from.")
    reported_at: datetime = Field(description="The time that the kiosk gave.")
    received_at: datetime
    review: Review | None = Field(description="Null unless this is a referral.")
    follow_up: FollowUp | None = Field(default=None, description="For exams and referrals.")


class StoredResult(Stored, Result):
    pass


class StoredExam(Stored, Exam):
    reported_reference: str | None = Field(default=None, description="Before any correction.")


class Page(BaseModel):
    next: str | None = Field(description="The next page's path and query, or null on the last.")


class ResultPage(Page):
    results: list[StoredResult]


class ExamPage(Page):
    exams: list[StoredExam]


class ReportQuery(Selection):
    by: list[Dimension] = Field(
        default=["month"],
        description="`month` (the default), `district`, `kiosk`, `age_band` or `sex`. Repeatable.",
    )


class Report(BaseModel):
    since: str
    until: str
    time_zone: str
    rows: list[dict[str, int | str | None]]


@router.get("/api/results", response_model=ResultPage)
def results(request: Request, filters: Filtered) -> Response:
    """Single recordings, newest first."""
    return _page(request, "results", filters)


@router.get("/api/exams", response_model=ExamPage)
def exams(request: Request, filters: Filtered) -> Response:
    """Whole exams, newest first."""
    return _page(request, "exams", filters)


@router.get("/api/report", response_model=Report)
def report(request: Request, query: Annotated[ReportQuery, Query()]) -> Response:
    """The programme's totals, in a row for each combination of `by`."""
    return JSONResponse(_report(request, query, "report as JSON"))


@router.get("/api/report.csv", response_class=Response)
def report_as_csv(request: Request, query: Annotated[ReportQuery, Query()]) -> Response:
    """The same totals as a spreadsheet."""
    rows = [row.values() for row in _report(request, query, "report.csv")["rows"]]
    text = "\N{BYTE ORDER MARK}" + csv_lines(
        [(*dict.fromkeys(query.by), *MEASURES), *map(list, rows)]
    )
    saved_as = {"Content-Disposition": 'attachment; filename="report.csv"'}
    return Response(text, media_type="text/csv", headers=saved_as)


@router.get("/api/{listing}.csv", response_class=StreamingResponse)
def export(request: Request, listing: Listing, filters: Filtered) -> Response:
    """A spreadsheet of all the `results`, `exams` or `referrals` that match, with no paging."""
    if listing == "referrals":
        filters.simulated = bool(filters.simulated)
    _log_export(request, f"{listing}.csv", filters)
    return StreamingResponse(
        csv_chunks(engine_of(request), listing, filters, request.state.visitor.kiosks),
        media_type="text/csv",
        headers={"Content-Disposition": f'attachment; filename="{listing}.csv"'},
    )


@router.get("/api/exams/{kiosk}/{exam_id}/fhir")
def exam_as_fhir(request: Request, kiosk: KioskId, exam_id: Identifier) -> Response:
    """A FHIR R4 collection bundle with a preliminary DiagnosticReport."""
    with engine_of(request).connect() as connection:
        record = by_id(connection, kiosk, exam_id)
    if not record or record.under_way or not isinstance(record.message, Exam):
        raise HTTPException(404, f"{kiosk} has sent no exam {exam_id}.")
    bundle = fhir.exam_bundle(record, record.message)
    with engine_of(request).begin() as connection:
        audit.note(connection, request.state.visitor.signature, "exported", kiosk, exam_id, "FHIR")
    return JSONResponse(bundle, media_type="application/fhir+json")


@router.get(
    "/api/results/{kiosk}/{result_id}/audio",
    dependencies=[Depends(require_listener)],
    response_class=Response,
    responses={200: {"content": {"audio/flac": {}}}},
)
def result_audio(request: Request, kiosk: KioskId, result_id: Identifier) -> Response:
    """The recording as the kiosk sent it, in mono FLAC. A token needs `--audio`."""
    flac = stored_sound(request, kiosk, result_id).flac
    with engine_of(request).begin() as connection:
        audit.note(
            connection, request.state.visitor.signature, "listened", kiosk, result_id, "FLAC"
        )
    saved_as = {"Content-Disposition": f'attachment; filename="{result_id}.flac"'}
    return Response(flac, media_type="audio/flac", headers=saved_as)


@router.get("/metrics", response_class=Response)
def prometheus_metrics(request: Request) -> Response:
    """Gauges for Prometheus."""
    ingesting, visible = not request.app.state.ingest_fault(), request.state.visitor.kiosks
    with engine_of(request).connect() as connection:
        text = metrics.exposition(connection, ingesting=ingesting, visible=visible)
    return Response(text, media_type=CONTENT_TYPE_LATEST)


def _report(request: Request, query: ReportQuery, what: str) -> dict[str, Any]:
    with engine_of(request).connect() as connection:
        query = query.with_months(connection)
        rows = totals(
            connection, query, list(dict.fromkeys(query.by)), request.state.visitor.kiosks
        )
        zone = programme.time_zone(connection).key
    _log_export(request, what, Filters(kiosk=query.kiosk), POLLS_LOGGED_EVERY)
    return {"since": query.since, "until": query.until, "time_zone": zone, "rows": rows}


def _page(request: Request, listing: Listing, filters: Filters) -> Response:
    with engine_of(request).connect() as connection:
        page, cursor = find(connection, listing, filters, request.state.visitor.kiosks)
    if page:
        _log_export(request, f"{listing} as JSON", Filters(kiosk=filters.kiosk), POLLS_LOGGED_EVERY)
    following = changed_url(request, cursor=cursor) if cursor else None
    return JSONResponse({listing: [record.to_dict() for record in page], "next": following})


def _log_export(
    request: Request, what: str, filters: Filters, once_in: timedelta | None = None
) -> None:
    used = filters.model_dump(mode="json", exclude_none=True, exclude={"kiosk", "limit", "cursor"})
    # The log outlives an erasure, so it says that a reference was sought and not which.
    terms = [name if name in ("reference", "search") else f"{name}={used[name]}" for name in used]
    who, detail = request.state.visitor.signature, " ".join([what, *terms])
    with engine_of(request).begin() as connection:
        audit.note(connection, who, "exported", filters.kiosk, None, detail, once_in=once_in)

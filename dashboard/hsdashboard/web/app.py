"""Puts the web application together."""

from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

from fastapi import Depends, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.middleware.gzip import GZipMiddleware
from fastapi.staticfiles import StaticFiles
from sqlalchemy import Engine
from sqlalchemy.exc import OperationalError
from starlette.exceptions import HTTPException

from hsagent.errors import UserError
from hsdashboard.web import (
    admin_pages,
    alert_pages,
    api,
    fleet_pages,
    model_pages,
    record_pages,
    release_pages,
    report_pages,
    review_pages,
    sign_in,
    sound_routes,
)
from hsdashboard.web.guard import check_csrf, check_district, guard
from hsdashboard.web.views import refusal, sentence

PAGES = (
    *(sign_in, fleet_pages, record_pages, review_pages, sound_routes),
    *(report_pages, model_pages, release_pages, admin_pages, alert_pages),
)


def create_app(
    engine: Engine, ingest_fault: Callable[[], str | None], *, demo: bool = False
) -> FastAPI:
    """The pages and the API on a database. With `demo`, the pages open on simulated screening."""
    app = FastAPI(
        title="hsdashboard",
        version=version("hsagent"),
        summary="Heart-sound screening results. An aid, not an approved medical device.",
        docs_url=None,  # Both viewers load their scripts from the internet.
        redoc_url=None,
        dependencies=[Depends(check_csrf), Depends(check_district)],
    )
    app.state.engine, app.state.ingest_fault, app.state.demo = engine, ingest_fault, demo
    app.include_router(api.router)
    for pages in PAGES:
        app.include_router(pages.router, include_in_schema=False)
    app.mount("/static", StaticFiles(directory=Path(__file__).parent / "static"))
    for kind in (HTTPException, RequestValidationError, UserError):
        app.add_exception_handler(kind, _explain)
    app.add_middleware(GZipMiddleware, compresslevel=4)

    @app.middleware("http")
    async def guarded(request: Request, call_next: Any) -> Response:
        try:
            return await guard(request, call_next)
        except OperationalError:
            return refusal(request, 503, "The database doesn't answer. Try again in a minute.")

    return app


def _explain(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return refusal(request, error.status_code, error.detail, error.headers)
    if isinstance(error, RequestValidationError):
        first = error.errors()[0]
        field = first["loc"][min(1, len(first["loc"]) - 1)]
        return refusal(request, 422, f"{field}: {first['msg']}")
    return refusal(request, 400, sentence(error))

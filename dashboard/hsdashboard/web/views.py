"""What every route needs: the database, the templates, and a way to refuse."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import quote, urlencode

import jinja2
from fastapi import HTTPException, Request, Response
from fastapi import Path as PathParameter
from fastapi.responses import HTMLResponse, JSONResponse
from sqlalchemy import Engine

from hsagent.messages.scope import PEOPLE
from hsagent.rules import outcome
from hsagent.rules.noise import too_noisy_reason
from hsdashboard.store.accounts import digest
from hsdashboard.web import charts, wording

PAGE_ROWS = 50
RowNumber = Annotated[int, PathParameter(ge=1, lt=2**63)]

_templates = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_templates.filters.update(wording.FILTERS)
_templates.globals.update(charts=charts, REVIEWS=wording.REVIEWS, STATUSES=wording.STATUSES)
_templates.globals.update(outcome=outcome, PEOPLE=PEOPLE, too_noisy_reason=too_noisy_reason)


def engine_of(request: Request) -> Engine:
    return request.app.state.engine


def address_of(request: Request) -> str:
    return request.client.host if request.client else ""


def is_api(request: Request) -> bool:
    path = request.scope["path"]
    return path.startswith("/api/") or path in ("/metrics", "/openapi.json")


def shows_simulated(request: Request) -> bool:
    """Whether a page counts simulated screening in place of real. None counts both."""
    chosen = request.query_params.get("simulated")
    return chosen == "true" if chosen in ("true", "false") else request.app.state.demo


def changed_url(request: Request, path: str | None = None, **changes: object) -> str:
    """This address with some parameters changed, or dropped where the new value is None."""
    merged = {**request.query_params, **changes}
    query = urlencode({name: value for name, value in merged.items() if value not in (None, "")})
    return (path or request.url.path) + (f"?{query}" if query else "")


def own_address(request: Request) -> str:
    return f"{quote(request.scope['path'])}?{request.url.query}".rstrip("?")


def kiosk_names(typed: str) -> list[str]:
    return re.findall(r"[^\s,;]+", typed)


def refuse_if_stale(stale: bool, what_changed: str) -> None:
    if stale:
        advice = "so nothing was done. Go back, reload the page and look again."
        raise HTTPException(409, f"{what_changed} since you opened that page, {advice}")


def sentence(error: Exception) -> str:
    return str(error)[:1].upper() + str(error)[1:] + "."


def render(request: Request, template: str, status: int = 200, **context: Any) -> HTMLResponse:
    """Draw a page. One that answers a form gives in `address` where it can be fetched again."""
    visitor = request.state.visitor
    context.setdefault("address", own_address(request) if request.method == "GET" else "/")
    page = _templates.get_template(template).render(
        request=request,
        visitor=visitor,
        view=visitor
        and digest(repr((visitor.csrf, visitor.may_review, visitor.admin, visitor.districts))),
        demo=request.app.state.demo,
        ingest_fault=request.app.state.ingest_fault(),
        simulated=shows_simulated(request),
        **request.state.every_page,
        url=lambda path=None, **changes: changed_url(request, path, **changes),
        **context,
    )
    return HTMLResponse(page, status)


def refusal(
    request: Request, status: int, message: str, headers: Mapping[str, str] | None = None
) -> Response:
    response: Response
    if is_api(request):
        response = JSONResponse({"detail": message}, status)
    else:
        response = render(request, "refusal.html", status, message=message)
    response.headers.update(headers or {})
    return response

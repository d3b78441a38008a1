"""Decides who may ask for what, before any route runs or any body is read."""

import hmac
import secrets
from collections.abc import Awaitable, Callable
from urllib.parse import quote

from fastapi import HTTPException, Request, Response
from fastapi.responses import RedirectResponse
from starlette.concurrency import run_in_threadpool

from hsagent.messages.package import MAX_PACKAGE_BYTES
from hsagent.messages.release import MAX_RELEASE_BYTES
from hsdashboard.alerts.destinations import failing
from hsdashboard.reports.records import has_simulated
from hsdashboard.store import accounts, attempts
from hsdashboard.store.accounts import Visitor
from hsdashboard.web.views import address_of, engine_of, is_api, own_address, refusal

SESSION_COOKIE = "hsdashboard_session"
SIGN_IN_COOKIE = "hsdashboard_sign_in"
UPLOAD_PATH = "/models/upload"
RELEASE_UPLOAD_PATH = "/software/upload"
_UPLOAD_BYTES = {UPLOAD_PATH: MAX_PACKAGE_BYTES, RELEASE_UPLOAD_PATH: MAX_RELEASE_BYTES}
MAX_FORM_BYTES = 256 * 1024
HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
}
TOO_MANY = "Too many attempts. Try again in 15 minutes."
RETRY_AFTER = {"Retry-After": str(attempts.WINDOW.seconds)}


async def guard(request: Request, call_next: Callable[[Request], Awaitable[Response]]) -> Response:
    """Identify the visitor. Without one, only the sign-in page and its assets are open."""
    path = request.scope["path"]
    request.state.visitor = None
    request.state.every_page = {"has_simulated": False, "failing_destinations": []}
    request.state.nonce = secrets.token_urlsafe(16)  # For the style sheet that the player writes.
    try:
        public = path == "/sign-in" or path.startswith("/static/")
        if not public:
            request.state.visitor = await run_in_threadpool(_identify, request)
        if public or request.state.visitor:
            _check_body(request)
            response = await call_next(request)
        elif is_api(request):
            advice = "Send a token from `hsdashboard token NAME` as `Authorization: Bearer TOKEN`."
            raise HTTPException(401, advice, {"WWW-Authenticate": "Bearer"})
        else:
            wanted = own_address(request)
            back = f"?next={quote(wanted)}" if request.method == "GET" and wanted != "/" else ""
            response = RedirectResponse(f"/sign-in{back}", 303)
    except HTTPException as error:
        response = refusal(request, error.status_code, error.detail, error.headers)
    response.headers.update(HEADERS)
    if path.startswith("/records/"):
        styles = f"; style-src 'self' 'nonce-{request.state.nonce}'"
        response.headers["Content-Security-Policy"] += styles
    response.headers["Cache-Control"] = "no-cache" if path.startswith("/static/") else "no-store"
    return response


async def check_csrf(request: Request) -> None:
    """Refuse a form that lacks the secret which only a page from here can know."""
    if request.method != "POST":
        return
    visitor: Visitor | None = request.state.visitor
    expected = visitor.csrf if visitor else request.cookies.get(SIGN_IN_COOKIE)
    given = str((await request.form()).get("csrf", ""))
    foreign = request.headers.get("Sec-Fetch-Site", "none") not in ("same-origin", "none")
    if foreign or not expected or not hmac.compare_digest(given.encode(), expected.encode()):
        raise HTTPException(403, "This form has expired. Go back, reload the page and try again.")


async def check_district(request: Request) -> None:
    """Treat a kiosk that a route names as unknown to those outside its district."""
    kiosk = request.path_params.get("kiosk")
    if kiosk is not None and not request.state.visitor.sees(kiosk):
        raise HTTPException(404, "No kiosk of that name is in your districts.")


def require_clinician(request: Request) -> None:
    if not request.state.visitor.may_review:
        raise HTTPException(403, "Only a clinician or an administrator can do this.")


def require_listener(request: Request) -> None:
    if not request.state.visitor.may_listen:
        who = "clinicians, administrators and tokens from `hsdashboard token NAME --audio`"
        raise HTTPException(403, f"Sound is only for {who}.")


def require_whole_fleet(request: Request) -> None:
    """Refuse those limited to districts, who could otherwise give themselves the rest."""
    if request.state.visitor.districts is not None:
        raise HTTPException(403, "This is only for those who are not limited to some districts.")


def require_admin(request: Request) -> None:
    if not request.state.visitor.admin:
        raise HTTPException(403, "Only an administrator can do this.")


def _identify(request: Request) -> Visitor | None:
    scheme, _, token = request.headers.get("Authorization", "").partition(" ")
    with engine_of(request).begin() as connection:
        if scheme.lower() == "bearer" and is_api(request):
            if attempts.tokens_blocked(connection, address_of(request)):
                raise HTTPException(429, TOO_MANY, RETRY_AFTER)
            if not (visitor := accounts.token_visitor(connection, token.strip())):
                attempts.note_wrong_token(connection, address_of(request), token)
            return visitor
        secret = request.cookies.get(SESSION_COOKIE)
        visitor = accounts.session_visitor(connection, secret) if secret else None
        if visitor and not is_api(request):
            request.state.every_page["has_simulated"] = has_simulated(connection, visitor.kiosks)
            if visitor.admin and visitor.districts is None:
                request.state.every_page["failing_destinations"] = failing(connection)
        return visitor


def _check_body(request: Request) -> None:
    if "Transfer-Encoding" in request.headers:
        raise HTTPException(411, "Send the request with a Content-Length.")
    limit = MAX_FORM_BYTES
    if upload_bytes := _UPLOAD_BYTES.get(request.scope["path"]):
        require_admin(request)
        limit += upload_bytes
    if int(request.headers.get("Content-Length", 0)) > limit:
        raise HTTPException(413, f"That is more than the {limit // 1024:,} kB that we take here.")

"""Signing in and out, and changing one's password."""

import re
import secrets
from typing import Annotated

from fastapi import APIRouter, Form, Query, Request, Response
from fastapi.responses import RedirectResponse

from hsagent.errors import UserError
from hsdashboard.store import accounts, attempts
from hsdashboard.web.guard import RETRY_AFTER, SESSION_COOKIE, SIGN_IN_COOKIE, TOO_MANY
from hsdashboard.web.views import address_of, engine_of, render

router = APIRouter()
Typed = Annotated[str, Form(max_length=1000)]


@router.get("/sign-in")
def sign_in_page(request: Request) -> Response:
    return _sign_in_form(request)


@router.post("/sign-in")
def sign_in(
    request: Request,
    name: Typed = "",
    password: Typed = "",
    wanted: Annotated[str, Query(alias="next")] = "/",
) -> Response:
    name = accounts.normal_name(name)
    matches = _try_password(request, name, password)
    if matches is None:
        response = _sign_in_form(request, 429, TOO_MANY, name)
        response.headers.update(RETRY_AFTER)
        return response
    if not matches:
        return _sign_in_form(request, 401, "That name and password don't match.", name)
    is_ours = re.fullmatch(r"/(\w[!-~]*|\?[!-~]*)?", wanted, re.ASCII)
    if wanted == "/":
        with engine_of(request).connect() as connection:
            user = accounts.find_user(connection, name)
        wanted = "/referrals" if user and accounts.role_of(user) == "clinician" else "/"
    return _start_session(request, name, wanted if is_ours else "/")


@router.post("/sign-out")
def sign_out(request: Request) -> Response:
    with engine_of(request).begin() as connection:
        accounts.end_session(connection, request.cookies[SESSION_COOKIE])
    response = RedirectResponse("/sign-in", 303)
    response.delete_cookie(SESSION_COOKIE)
    return response


@router.get("/account")
def account_page(request: Request, changed: bool = False) -> Response:
    return render(request, "account.html", changed=changed)


@router.post("/account")
def change_password(request: Request, current: Typed, new: Typed, again: Typed) -> Response:
    name = request.state.visitor.name
    if new != again:
        raise UserError("the new password was typed in two different ways")
    if not (matches := _try_password(request, name, current)):
        raise UserError(TOO_MANY[:-1] if matches is None else "that is not your present password")
    with engine_of(request).begin() as connection:
        accounts.set_user(connection, name, new)
    return _start_session(request, name, "/account?changed=true")


def _try_password(request: Request, name: str, password: str) -> bool | None:
    """Whether a password is right, or None if there have been too many attempts."""
    engine = engine_of(request)
    if not (attempt := attempts.begin_sign_in(engine, name, address_of(request))):
        return None
    with engine.begin() as connection:
        if matches := accounts.password_matches(connection, name, password):
            attempts.forgive(connection, attempt)
    return matches


def _start_session(request: Request, name: str, path: str) -> Response:
    with engine_of(request).begin() as connection:
        secret = accounts.start_session(connection, name)
    return _with_cookie(request, RedirectResponse(path, 303), SESSION_COOKIE, secret)


def _sign_in_form(request: Request, status: int = 200, fault: str = "", name: str = "") -> Response:
    csrf = request.cookies.get(SIGN_IN_COOKIE) or secrets.token_urlsafe(32)
    with engine_of(request).connect() as connection:
        no_users = not accounts.has_users(connection)
    page = render(
        request, "sign_in.html", status, csrf=csrf, fault=fault, typed_name=name, no_users=no_users
    )
    return _with_cookie(request, page, SIGN_IN_COOKIE, csrf)


def _with_cookie(request: Request, response: Response, name: str, value: str) -> Response:
    secure = request.url.scheme == "https"
    response.set_cookie(name, value, httponly=True, samesite="lax", secure=secure)
    return response

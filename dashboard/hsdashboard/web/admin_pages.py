"""Users, districts, the retention of sound and the access log."""

import json
from typing import Annotated, Any, get_args

from fastapi import APIRouter, Depends, Form, HTTPException, Query, Request, Response
from fastapi.responses import RedirectResponse
from sqlalchemy import Connection, Row, select

from hsagent.errors import UserError
from hsdashboard.fleet.rollout import match_kiosks
from hsdashboard.store import accounts, audit, districts, sounds
from hsdashboard.store.accounts import Role
from hsdashboard.store.clinical_tables import access_log
from hsdashboard.store.database import storable, take_write_lock
from hsdashboard.store.tables import installation, tokens, users
from hsdashboard.web.guard import require_admin, require_whole_fleet
from hsdashboard.web.views import PAGE_ROWS, engine_of, kiosk_names, refuse_if_stale, render

router = APIRouter(dependencies=[Depends(require_admin)])
WHOLE_FLEET = [Depends(require_whole_fleet)]
Typed = Annotated[str, Form()]
Ticked = Annotated[tuple[str, ...], Form(alias="district")]


@router.get("/users", dependencies=WHOLE_FLEET)
def users_page(request: Request) -> Response:
    return _users_page(request)


@router.post("/users", dependencies=WHOLE_FLEET)
def add_user(
    request: Request, name: Typed, role: Annotated[Role, Form()], limited_to: Ticked = ()
) -> Response:
    password = accounts.new_password()
    with engine_of(request).begin() as connection:
        _take_turn(request, connection)
        if accounts.find_user(connection, name):
            raise HTTPException(
                409, "There is already a user of that name, and they are unchanged."
            )
        accounts.set_user(connection, name, password)
        accounts.set_rights(connection, name, role, limited_to, by=request.state.visitor.name)
    return _users_page(request, (accounts.normal_name(name), password))


@router.post("/users/rights", dependencies=WHOLE_FLEET)
def change_rights(
    request: Request,
    name: Typed,
    seen: Typed,
    role: Annotated[Role, Form()],
    limited_to: Ticked = (),
) -> Response:
    with engine_of(request).begin() as connection:
        _other_user(request, connection, name, seen)
        accounts.set_rights(connection, name, role, limited_to, by=request.state.visitor.name)
    return RedirectResponse("/users", 303)


@router.post("/users/password", dependencies=WHOLE_FLEET)
def reset_password(request: Request, name: Typed, seen: Typed) -> Response:
    password = accounts.new_password()
    with engine_of(request).begin() as connection:
        user = _other_user(request, connection, name, seen)
        accounts.set_user(connection, user.name, password)
        _log(request, connection, f"gave {user.name} a new password")
    return _users_page(request, (user.name, password))


@router.post("/users/remove", dependencies=WHOLE_FLEET)
def remove_user(request: Request, name: Typed, seen: Typed) -> Response:
    with engine_of(request).begin() as connection:
        user = _other_user(request, connection, name, seen)
        accounts.remove_user(connection, user.name)
        _log(request, connection, f"removed {user.name}")
    return RedirectResponse("/users", 303)


@router.get("/districts", dependencies=WHOLE_FLEET)
def districts_page(request: Request) -> Response:
    with engine_of(request).connect() as connection:
        members = districts.by_district(connection)
    return render(request, "districts.html", members=members, seen=_districts_version(members))


@router.post("/districts", dependencies=WHOLE_FLEET)
def place_kiosks(
    request: Request, seen: Typed, district: Typed = "", kiosks: Typed = ""
) -> Response:
    name = districts.normal_district(district) if district.strip() else None
    with engine_of(request).begin() as connection:
        _take_turn(request, connection)
        members = districts.by_district(connection)
        refuse_if_stale(seen != _districts_version(members), "The districts have been changed")
        known = {kiosk for ids in members.values() for kiosk in ids}
        chosen = match_kiosks(kiosk_names(kiosks), known)
        districts.place_kiosks(connection, chosen, name)
        _log(request, connection, f"put in {name or 'no district'}: {', '.join(chosen)}")
    return RedirectResponse("/districts", 303)


@router.get("/log")
def log_page(
    request: Request,
    who: Annotated[str, Query(max_length=200)] = "",
    action: Annotated[str, Query(max_length=20)] = "",
    before: Annotated[int | None, Query(ge=1, lt=2**31)] = None,
) -> Response:
    c = access_log.c
    wanted = {"who": storable(accounts.normal_name(who)), "action": storable(action)}
    query = select(access_log).filter_by(**{name: text for name, text in wanted.items() if text})
    query = query.where(*districts.among(c.kiosk, request.state.visitor.kiosks))
    query = query.order_by(c.number.desc()).limit(PAGE_ROWS + 1)
    with engine_of(request).connect() as connection:
        rows = connection.execute(query.where(c.number < before) if before else query).all()
        return render(
            request,
            "log.html",
            rows=rows[:PAGE_ROWS],
            following=rows[PAGE_ROWS - 1].number if len(rows) > PAGE_ROWS else None,
            actions=get_args(audit.Action),
            retention_days=sounds.retention_days(connection),
        )


def _users_page(request: Request, password: tuple[str, str] | None = None) -> Response:
    """The Users page. `password` is a user's name and their new password, to show this once."""
    with engine_of(request).connect() as connection:
        rows = connection.execute(select(users).order_by(users.c.name)).all()
        in_use = {name for user in rows for name in user.districts or ()}
        return render(
            request,
            "users.html",
            address="/users",
            users=[(user, accounts.role_of(user), _user_version(user)) for user in rows],
            tokens=connection.execute(select(tokens).order_by(tokens.c.name)).all(),
            roles=get_args(Role),
            districts=sorted(in_use.union(filter(None, districts.by_district(connection)))),
            password=password,
        )


def _take_turn(request: Request, connection: Connection) -> None:
    """Make changes of rights wait for each other, so two administrators can't remove each other."""
    take_write_lock(connection)
    connection.execute(select(installation).with_for_update()).all()
    actor = accounts.find_user(connection, request.state.visitor.name)
    refuse_if_stale(not (actor and actor.admin and not actor.districts), "Your rights were changed")


def _other_user(request: Request, connection: Connection, name: str, seen: str) -> Row[Any]:
    _take_turn(request, connection)
    if not (user := accounts.find_user(connection, name)):
        raise HTTPException(404, "That user has been removed.")
    if user.name == request.state.visitor.name:
        raise UserError("ask another administrator to change your own account")
    refuse_if_stale(seen != _user_version(user), f"The account of {user.name} has been changed")
    return user


def _log(request: Request, connection: Connection, detail: str) -> None:
    audit.note(connection, request.state.visitor.signature, "changed_rights", detail=detail)


def _user_version(user: Row[Any]) -> str:
    return accounts.digest(json.dumps(tuple(user)))


def _districts_version(members: dict[str | None, list[str]]) -> str:
    """A hash by which a stale form is known.

    A kiosk that has only just appeared, in no district, makes no form stale.
    """
    return accounts.digest(json.dumps(sorted(item for item in members.items() if item[0])))

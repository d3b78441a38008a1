"""Who gets in."""

import re
from datetime import timedelta

import pytest
from fastapi.testclient import TestClient
from sqlalchemy import update

from hsdashboard.store import accounts
from hsdashboard.store.tables import attempts, metadata, now, packages, sessions
from hsdashboard.web import api
from hsdashboard.web.app import PAGES
from tests.dashboard.support import PASSWORD, csrf_of, only, package_bytes, rows, sign_in, submit

ROUTES = [
    (method, re.sub(r"{\w+}", "1", route.path))
    for module in (api, *PAGES)
    for route in module.router.routes
    for method in route.methods
    if route.path != "/sign-in"
] + [("GET", "/openapi.json")]


@pytest.fixture
def ada(engine):
    with engine.begin() as connection:
        accounts.set_user(connection, "Ada", PASSWORD)


@only("sqlite")
def test_every_route_is_closed_to_a_stranger(stranger):
    assert len(ROUTES) > 20
    for method, path in ROUTES:
        response = stranger.request(method, path, follow_redirects=False)
        where = response.headers.get("location", "")
        assert response.status_code == 401 or where.startswith("/sign-in"), path


@only("sqlite")
def test_a_token_opens_the_api_and_no_page_or_form(api):
    assert api.get("/api/results").status_code == 200
    for method, path in ROUTES:
        if not path.startswith(("/api/", "/metrics", "/openapi")):
            response = api.request(method, path, follow_redirects=False)
            assert response.headers["location"].startswith("/sign-in"), path


@only("sqlite")
def test_there_is_no_default_account(stranger):
    assert "no users yet" in stranger.get("/").text
    assert sign_in(stranger, "admin", "admin").status_code == 401
    assert sign_in(stranger, "", "").status_code == 401


def test_signing_in_and_out(stranger, ada):
    assert sign_in(stranger, "a\0", "wrong").status_code == 401
    response = sign_in(stranger, " Ada ", path="/sign-in?next=/trends%3Fdays%3D7")
    assert response.headers["location"] == "/trends?days=7"
    assert "httponly" in response.headers["set-cookie"].lower()
    secret = stranger.cookies["hsdashboard_session"]
    assert stranger.get("/api/results").status_code == 200

    submit(stranger, "/sign-out")
    replayed = stranger.get("/api/results", headers={"Cookie": f"hsdashboard_session={secret}"})
    assert replayed.status_code == 401


@only("sqlite")
def test_sign_in_leads_to_no_other_site_and_is_secure_over_https(stranger, ada):
    secure = TestClient(stranger.app, base_url="https://testserver")
    for target in ("//example.invalid", "/%5Cexample.invalid", "https://example.invalid"):
        response = sign_in(secure, path=f"/sign-in?next={target}")
        assert response.headers["location"] == "/"
        assert "Secure" in response.headers["set-cookie"]


@only("sqlite")
def test_no_secret_is_stored_as_it_is(engine, stranger, ada):
    sign_in(stranger, name=PASSWORD)  # Typed into the wrong box.
    sign_in(stranger)
    with engine.begin() as connection:
        token = accounts.add_token(connection, "registry")
    stored = repr([rows(engine, table) for table in metadata.sorted_tables])
    assert "$argon2id$" in stored
    for secret in (PASSWORD, token, stranger.cookies["hsdashboard_session"]):
        assert secret not in stored


def test_five_wrong_passwords_lock_that_address_out_for_a_while(engine, stranger, ada):
    assert [sign_in(stranger, password="no").status_code for _ in range(6)] == [401] * 5 + [429]
    assert sign_in(stranger).status_code == 429
    elsewhere = TestClient(stranger.app, client=("127.0.0.2", 1))
    assert sign_in(elsewhere).status_code == 303

    with engine.begin() as connection:
        connection.execute(update(attempts).values(at=now() - timedelta(minutes=16)))
    assert sign_in(stranger).status_code == 303


@only("sqlite")
def test_guessing_tokens_is_limited_but_one_stale_token_locks_nobody_out(api):
    def answer(token):
        return api.get("/api/results", headers={"Authorization": f"Bearer {token}"}).status_code

    assert {answer("stale") for _ in range(25)} == {401}
    assert api.get("/api/results").status_code == 200
    assert [answer(f"guess{number}") for number in range(21)][-3:] == [401, 429, 429]


@only("sqlite")
def test_sessions_end_with_time_and_with_their_user(engine, admin):
    with engine.begin() as connection:
        connection.execute(update(sessions).values(expires_at=now()))
    assert admin.get("/api/results").status_code == 401
    admin.cookies.clear()
    sign_in(admin)
    assert admin.get("/api/results").status_code == 200
    with engine.begin() as connection:
        accounts.remove_user(connection, "ada")
    assert admin.get("/api/results").status_code == 401


@only("sqlite")
def test_changing_a_password_needs_the_old_one_and_signs_out_other_devices(stranger, ada):
    phone = TestClient(stranger.app)
    sign_in(phone), sign_in(stranger)
    new = {"new": "quite another one", "again": "quite another one"}
    assert submit(stranger, "/account", current="wrong", **new).status_code == 400
    assert "10 to 256" in submit(stranger, "/account", current=PASSWORD, new="x", again="x").text
    assert "Changed" in submit(stranger, "/account", current=PASSWORD, **new).text
    assert phone.get("/api/results").status_code == 401
    assert sign_in(phone, password=new["new"]).status_code == 303


@only("sqlite")
def test_every_form_needs_its_csrf_secret(admin):
    secret = csrf_of(admin.get("/account"))
    for path in ["/sign-in", *(path for method, path in ROUTES if method == "POST")]:
        assert admin.post(path).status_code == 403, path
        assert admin.post(path, data={"csrf": "é" + secret}).status_code == 403, path
        foreign = {"Sec-Fetch-Site": "same-site"}
        assert admin.post(path, data={"csrf": secret}, headers=foreign).status_code == 403, path


@only("sqlite")
def test_only_an_administrator_changes_models_or_retires_a_kiosk(engine, stranger, ada):
    sign_in(stranger)
    for method, path in ROUTES:
        if method == "POST" and re.search("/models|/commands|/retire", path):
            response = submit(stranger, path, {"package": package_bytes()})
            assert "Only an administrator" in response.text, path
    assert rows(engine, packages) == []


@only("sqlite")
def test_a_large_or_unmeasured_body_is_refused(stranger):
    assert stranger.post("/sign-in", data={"name": "x" * 300_000}).status_code == 413
    assert stranger.post("/sign-in", content=iter([b"name=x"])).status_code == 411

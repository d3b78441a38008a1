"""Roles, districts, the users' page, the access log and erasure."""

import re

import pytest

from hsdashboard.ingest.parsing import Arrival
from hsdashboard.reports import filters
from hsdashboard.store import accounts
from hsdashboard.store.clinical_tables import access_log
from hsdashboard.store.tables import commands, metadata, users
from hsdashboard.web import api
from hsdashboard.web.app import PAGES
from tests.dashboard.pages import Form, exam_with_sound, listed, recording, review, user, words
from tests.dashboard.support import (
    deliver,
    exam,
    finding,
    health,
    hsdashboard,
    only,
    package_bytes,
    rows,
    sign_in,
    submit,
)
from tests.support.releases import release_file

SOUND = recording()
ROUTES = [
    (m, route.path) for each in (api, *PAGES) for route in each.router.routes for m in route.methods
]


@pytest.fixture
def two_districts(engine, admin):
    for kiosk, district, exam_id in (("ours", "North", "e"), ("theirs", "south", "f")):
        found = {"murmur": finding(True, model=f"{kiosk}@1")}
        more = {"reference": f"ref-{kiosk}", "findings": found}
        exam_with_sound(engine, exam_id, {"mitral": SOUND}, kiosk, **more)
        deliver(engine, health(9, kiosk, models={"murmur": f"{kiosk}@1"}))
        Form(admin, "/districts", "/districts").send(district=district, kiosks=kiosk)
    deliver(engine, exam(1, "theirs-too"), Arrival("hsagent/v1/theirs/exam", b"{theirs"))


def logged(engine, action):
    entries = (row for row in rows(engine, access_log) if row.action == action)
    return [(row.who, row.kiosk, row.record_id, row.detail) for row in entries]


def bearer(database, *arguments):
    return {"Authorization": f"Bearer {hsdashboard('token', *arguments, '--database', database)}"}


@pytest.mark.parametrize("few", [50, 0])
def test_no_route_shows_or_changes_another_district(
    engine, admin, two_districts, monkeypatch, tmp_path, few
):
    monkeypatch.setattr(filters, "FEW_KIOSKS", few)
    submit(admin, "/models/upload", {"package": package_bytes()})
    submit(admin, "/models/1/send", kiosks="theirs ours", shadow="true")
    submit(admin, "/software/upload", {"release": release_file(tmp_path, "2.0").read_bytes()})
    submit(admin, "/software/1/send", kiosks="theirs ours")
    admin.get("/api/results/theirs/f-mitral/audio")
    north = user(engine, "nia", "administrator", ["north"])

    for method, route in ROUTES:
        for kiosk, listing in (("ours", "results"), ("theirs", "exams"), ("theirs", "referrals")):
            record = "e" if kiosk == "ours" else "f"
            record += "-mitral" if re.search("picture|sound|audio", route) else ""
            ids = dict.fromkeys(("record_id", "exam_id", "result_id"), record)
            path = route.format(kiosk=kiosk, listing=listing, number=1, **ids)
            if "theirs" in path:
                response = north.get(path) if method == "GET" else submit(north, path, sure="true")
                assert response.status_code == 404, path
            elif method == "GET":
                response = north.get(path)
                assert response.status_code in (200, 403) and "theirs" not in response.text, path
                assert response.status_code == 200 or re.search(
                    "users|districts|aside|alerts", path
                )
    for query in ("kiosk=theirs", "search=ref-theirs", "reference=ref-theirs"):
        assert north.get(f"/api/exams?{query}").json()["exams"] == []
    assert "ref-ours" in north.get("/api/exams.csv").text
    assert " 1 Referrals to review" in words(north.get("/"))
    assert "1 of 1 people" in words(north.get("/trends"))
    gauges = {"hsdashboard_kiosks 1.0", 'hsdashboard_results{simulated="false"} 1.0'}
    gauges |= {'hsdashboard_referrals{review="new"} 1.0', "hsdashboard_missing_messages 7.0"}
    assert gauges <= set(north.get("/metrics").text.splitlines())

    model, release = foreign = [row for row in rows(engine, commands) if row.kiosk == "theirs"]
    for order, page in ((model, "/models/1"), (release, "/software/1")):
        assert submit(north, f"/commands/{order.number}/cancel").status_code == 404
        assert "No kiosk matches" in submit(north, f"{page}/send", kiosks="theirs").text
        submit(north, f"{page}/stop")
    submit(north, "/models/roll-back", label="cad", kiosks="*")
    assert [row for row in rows(engine, commands) if row.kiosk == "theirs"] == foreign


@only("sqlite")
def test_a_district_with_no_kiosk_shows_nothing(engine, two_districts):
    nowhere = user(engine, "noa", districts=["west"])
    assert listed(nowhere.get("/")) == listed(nowhere.get("/exams")) == []


@only("sqlite")
def test_what_each_role_may_do(engine, admin, two_districts):
    viewer, clinician = user(engine, "vi", "viewer"), user(engine, "cy")
    for method, route in ROUTES:
        ids = dict.fromkeys(("record_id", "exam_id", "result_id"), "e-mitral")
        path = route.format(kiosk="ours", listing="exams", number=1, **ids)
        if re.search("sign-|account|fhir", path):
            continue
        clinical = re.search(r"review|resend|picture|sound|audio|aside/", path)
        for_admins = re.search("users|districts|log|alerts", path) or (
            method == "POST" and not clinical
        )
        for client, refused in ((viewer, clinical or for_admins), (clinician, for_admins)):
            response = client.get(path) if method == "GET" else submit(client, path)
            assert (response.status_code == 403) == bool(refused), path
    page = viewer.get("/records/ours/e").text
    assert ("Save review" in page, 'id="player"' in page, "Erase" in page) == (False,) * 3


@only("sqlite")
def test_only_a_token_made_for_it_fetches_sound(engine, database, admin, two_districts):
    plain = bearer(database, "registry")
    hearing = bearer(database, "lab", "--audio", "--district", "NORTH")
    path = "/api/results/ours/e-mitral/audio"
    assert admin.get(path, headers=plain).status_code == 403
    fetched = admin.get(path, headers=hearing)
    assert (fetched.content, fetched.headers["content-type"]) == (SOUND[0], "audio/flac")
    for absent in (path.replace("ours/e", "theirs/f"), path.replace("mitral", "aortic")):
        assert admin.get(absent, headers=hearing).status_code == 404
    assert logged(engine, "listened") == [("token:lab", "ours", "e-mitral", "FLAC")]


def test_the_log_says_who_listened_and_exported_and_holds_no_reference(
    engine, admin, two_districts
):
    admin.get("/records/ours/e"), admin.get("/records/ours/e-mitral/picture")
    assert logged(engine, "listened") == []
    for band in ("wide", "bell"):
        admin.get(f"/records/ours/e-mitral/sound?band={band}")
    assert logged(engine, "listened") == [("ada", "ours", "e-mitral", "")]

    admin.get("/api/exams.csv?search=ref-ours&since=2020-01-01")
    admin.get("/api/exams/ours/e/fhir"), admin.get("/api/exams"), admin.get("/api/exams")
    assert logged(engine, "exported") == [
        ("ada", None, None, "exams.csv since=2020-01-01 search"),
        ("ada", "ours", "e", "FHIR"),
        ("ada", None, None, "exams as JSON"),
    ]
    assert words(admin.get("/log?action=listened&who=Ada")).count("ours, e") == 1


def test_erasing_an_exam_leaves_nothing_of_the_person_and_is_logged(engine, admin, two_districts):
    review(admin, "ours/e", note="secret", reference="secret", diagnosis="congenital", basis="echo")
    form = Form(admin, "/records/ours/e-mitral", "/erase")
    assert form.send().status_code == 400
    page = form.send(sure="true")
    assert (page.status_code, "has not confirmed" in page.text) == (410, True)
    assert form.send(sure="true").status_code in (404, 410)

    stored = repr([rows(engine, table) for table in metadata.sorted_tables])
    assert [word for word in ("secret", "ref-ours", "congenital") if word in stored] == []
    assert admin.get("/api/results/ours/e-mitral/audio").status_code == 404
    assert submit(admin, "/records/ours/e/review", note="late").status_code == 410
    assert logged(engine, "erased") == [("ada", "ours", "e", "")]
    (order,) = rows(engine, commands)
    assert submit(admin, f"/commands/{order.number}/cancel").status_code == 400
    assert "ref-theirs" in admin.get("/records/theirs/f").text


def test_an_administrator_manages_users_in_the_browser(engine, admin, two_districts):
    def password_on(page):
        return re.search(r'id="password">([\w-]+)', page.text)[1]

    def form():
        return Form(admin, "/users", "/users/rights", name="bo b")

    adding = Form(admin, "/users", "/users")
    first = password_on(adding.send(name="Bo B", role="viewer", district=["north"]))
    assert adding.send(name="bo b", role="administrator").status_code == 409
    bo = user(engine, "other")
    sign_in(bo, "bo b", first)
    assert listed(bo.get("/")) == ["ours"]

    stale = form()
    form().send(role="clinician", district=["south"])
    assert listed(bo.get("/")) == ["theirs"]
    assert "Save review" in bo.get("/records/theirs/f").text
    for action in ("/users/rights", "/users/password", "/users/remove"):
        assert stale.send(action).status_code == 409
    assert "another administrator" in form().send(name="ada", role="viewer").text

    second = password_on(form().send("/users/password"))
    assert bo.get("/api/exams").status_code == 401
    assert sign_in(bo, "bo b", second).status_code == 303
    form().send("/users/remove")
    assert [row.name for row in rows(engine, users)] == ["ada", "other"]
    assert ("ada", None, None, "bo b is now clinician for south") in logged(
        engine, "changed_rights"
    )


@only("sqlite")
def test_a_stale_districts_form_is_refused(engine, admin, two_districts):
    stale = Form(admin, "/districts", "/districts")
    assert "no comma" in stale.send(district="a, b", kiosks="ours").text
    Form(admin, "/districts", "/districts").send(district="", kiosks="their*")
    assert stale.send(district="north", kiosks="*").status_code == 409
    assert "In no district 2 kiosks theirs, theirs-too" in words(admin.get("/districts"))


@only("sqlite")
def test_a_user_and_a_token_from_before_roles_keep_their_rights(engine):
    with engine.begin() as connection:
        connection.execute(users.insert().values(name="old", password_hash="", admin=False))
        old = accounts.session_visitor(connection, accounts.start_session(connection, "old"))
        token = accounts.token_visitor(connection, accounts.add_token(connection, "registry"))
    assert (old.admin, old.may_review, old.kiosks) == (False, True, None)
    assert (token.may_listen, token.kiosks) == (False, None)

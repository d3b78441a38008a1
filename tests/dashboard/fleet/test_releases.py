"""The dashboard's store of releases, and its pages."""

import base64

import pytest
from playwright.sync_api import expect

from hsagent.errors import UserError
from hsagent.messages.commands import InstallRelease
from hsdashboard.fleet.releases import release_chunk
from hsdashboard.store.tables import commands, releases, wheel_chunks
from tests.dashboard.pages import Form, serving, sign_in_at, user, words
from tests.dashboard.support import deliver, health, hsdashboard, only, rows, submit
from tests.support.browser import browser, page  # noqa: F401
from tests.support.releases import release_file


def test_shared_wheels_are_stored_once_and_come_back_from_any_offset(tmp_path, database, engine):
    deliver(engine, health())
    files = [release_file(tmp_path, version) for version in ("2.0", "2.1")]
    for file in (*files, files[1]):
        hsdashboard("rollout", file, "k1", "--database", database)
    assert [(row.release, row.state) for row in rows(engine, commands)] == [
        (1, "cancelled"),
        (2, "waiting"),
    ]
    content = files[1].read_bytes().partition(b"\n")[2]
    assert sum(len(row.data) for row in rows(engine, wheel_chunks)) < len(content) + 2000
    offer, sent = InstallRelease.model_validate_json(rows(engine, commands)[1].body), content[:7]
    with engine.connect() as connection:
        while data := release_chunk(connection, offer, len(sent)).data:
            sent += base64.b64decode(data)
    assert sent == content


@only("sqlite")
@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda data: data[:-1], "steady-1.0.* is cut short"),
        (lambda data: data.replace(b"\n", b"\r\n"), "altered or damaged"),
        (lambda data: data.replace(b'"format":1', b'"format":2'), "has format 2"),
        (lambda data: data.replace(b'"signature":"', b'"signature":"","x":"'), "not signed"),
        (lambda data: b"", "not a release"),
    ],
)
def test_a_spoilt_file_stores_nothing(tmp_path, database, engine, spoil, cause):
    deliver(engine, health())
    (file := release_file(tmp_path)).write_bytes(spoil(file.read_bytes()))
    with pytest.raises(UserError, match=cause):
        hsdashboard("rollout", file, "k1", "--database", database)
    assert rows(engine, wheel_chunks) == rows(engine, releases) == []


@only("sqlite")
def test_only_administrators_roll_out_and_an_old_kiosk_says_why_not(tmp_path, engine, admin):
    deliver(engine, health(versions={"hsagent": "0.2.0", "python": "3.11.2"}))
    upload = {"release": release_file(tmp_path).read_bytes()}
    viewer = user(engine, "vera", "viewer")
    assert submit(viewer, "/software/upload", files=upload).status_code == 403
    form = Form(admin, submit(admin, "/software/upload", files=upload), "/send")
    for action in ("send", "stop"):
        assert submit(viewer, f"/software/1/{action}", kiosks="*").status_code == 403
    form.send(kiosks="*")
    assert form.send(kiosks="*").status_code == 409
    # The words in which release 0.2.0 refuses it.
    why = "command: Input tag 'install_release' found using 'action' does not match any of the"
    refusal = {"kiosk": "k1", "action": "install_release", "state": "failed", "detail": why}
    deliver(engine, refusal | {"id": rows(engine, commands)[0].id})
    assert "too old for install_release" in words(viewer.get("/software/1"))
    assert "0.2.0 As installed Python 3.11 1 k1" in words(viewer.get("/software"))


@only("sqlite")
def test_a_few_kiosks_first_in_a_browser(page, tmp_path, engine, admin):  # noqa: F811
    failure = "1.9 went back: <b>it hung</b>"
    deliver(engine, *(health(kiosk=k, upgrade_failure=failure) for k in ("n-1", "n-2", "s-1")))
    with serving(engine) as address:
        sign_in_at(page, address)
        page.get_by_role("link", name="Software").click()
        expect(page.get_by_text(f"s-1: {failure}")).to_be_visible()
        page.set_input_files("[name=release]", release_file(tmp_path))
        page.get_by_role("button", name="Add").click()
        page.fill("[name=kiosks]", "n-*")
        page.get_by_role("button", name="Send").click()
        expect(page.locator("tbody th")).to_have_text(["n-1", "n-2"])
        page.get_by_role("button", name="Cancel unfinished orders").click()
        expect(page.get_by_text("Cancelled by ada.")).to_have_count(2)

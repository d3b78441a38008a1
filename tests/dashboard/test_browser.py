"""The pages in Chromium."""

import socket
import threading

import pytest
import uvicorn
from playwright.sync_api import expect

from hsdashboard.ingest.parsing import Arrival
from hsdashboard.store import accounts
from hsdashboard.store.tables import sessions
from hsdashboard.web.app import create_app
from tests.dashboard.support import (
    PASSWORD,
    deliver,
    exam,
    finding,
    health,
    only,
    package_bytes,
    result,
    status,
)
from tests.support.browser import browser, page  # noqa: F401

pytestmark = only("sqlite")
MARKUP = '<img src=x onerror="window.ran=1">' + "W" * 60


@pytest.fixture
def site(engine, page):  # noqa: F811
    """A signed-in page."""
    with engine.begin() as connection:
        accounts.set_user(connection, "ada", PASSWORD, admin=True)
    server = uvicorn.Server(uvicorn.Config(create_app(engine, lambda: None), log_config=None))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            page.base = f"http://127.0.0.1:{listener.getsockname()[1]}"
            page.goto(page.base)
            page.get_by_label("Name").fill("Ada")
            page.get_by_label("Password").fill(PASSWORD)
            page.get_by_role("button", name="Sign in").click()
            expect(page.get_by_role("heading", name="Fleet")).to_be_visible()
            yield page
        finally:
            server.should_exit = server.force_exit = True
            thread.join()


def test_a_clinician_finds_a_referral_and_records_its_outcome(engine, site):
    deliver(engine, *(exam(n, reference=f"P-{n}") for n in range(1, 56)), exam(56, simulated=True))
    site.get_by_role("link", name="Referrals", exact=True).click()
    expect(site.locator("tbody tr")).to_have_count(50)
    site.get_by_role("link", name="Next page").click()
    expect(site.locator("tbody tr")).to_have_count(5)
    site.get_by_label("Reference").fill("p-17")
    site.get_by_role("button", name="Filter").click()
    expect(site.locator("tbody tr")).to_have_count(1)
    site.locator("tbody th a").click()

    sites = site.locator("#sites tbody tr")
    expect(sites).to_contain_text(["0.90 positive", "Hold the head still.", "Skipped"])
    expect(site.get_by_text("Research only")).to_be_visible()
    site.get_by_label("State").select_option(label="Condition confirmed")
    site.get_by_label("Note").fill("Echo shows <a leak>")
    site.get_by_role("button", name="Save review").click()
    expect(site.locator("#history")).to_contain_text("Echo shows <a leak>")

    site.get_by_role("link", name="Referrals", exact=True).click()
    expect(site.locator("#totals b")).to_have_text(["54", "0", "1", "0", "0", "0"])
    with site.expect_download() as download:
        site.get_by_role("link", name="Download CSV").click()
    assert len(download.value.path().read_text().splitlines()) == 1 + 55


def test_pages_update_themselves_keep_what_is_typed_and_say_when_they_are_stale(engine, site):
    # Only the pause between refreshes is shortened.
    site.add_init_script("{ const set = setTimeout; setTimeout = (f, ms) => set(f, ms / 20); }")
    site.reload()
    site.get_by_label("Kiosk", exact=True).fill("half-typ")
    deliver(engine, status("online"), result(3))
    expect(site.locator("tbody tr")).to_contain_text(["2 missing"])
    expect(site.get_by_label("Kiosk", exact=True)).to_have_value("half-typ")

    site.context.set_offline(True)
    expect(site.locator("#stale")).to_contain_text("can't be reached")
    with engine.begin() as connection:
        connection.execute(sessions.delete())
    site.context.set_offline(False)
    expect(site.locator("#stale")).to_contain_text("signed out")


def test_on_a_phone_every_page_fits_and_a_kiosks_text_stays_text(engine, site):
    kiosk = "k" * 64
    findings = {MARKUP: finding(True, model=MARKUP, population=MARKUP)}
    sites = [{"site": MARKUP, "status": "ok", "reason": MARKUP, "findings": findings}]
    deliver(
        engine,
        exam(1, kiosk, id="e", reference=MARKUP, protocol=MARKUP, findings=findings, sites=sites),
        result(2, kiosk, id="r", site=MARKUP, reason=MARKUP, findings=findings),
        health(2, kiosk, device=MARKUP, models={"a": MARKUP}, problems={MARKUP: MARKUP}),
        Arrival("hsagent/v1/k1/result", MARKUP.encode()),
    )
    site.set_viewport_size({"width": 360, "height": 740})
    site.goto(f"{site.base}/models")
    upload = {"name": "m", "mimeType": "text/plain", "buffer": package_bytes(label=MARKUP)}
    site.locator("[type=file]").set_input_files(upload)
    site.get_by_role("button", name="Add").click()
    site.get_by_label("Kiosks: IDs, north").fill("*")
    site.get_by_role("button", name="Send").click()
    expect(site.locator("tbody")).to_contain_text("Waiting for the kiosk")

    paths = ["", "referrals", "exams", "results", "set-aside", "models", "models/1", "trends"]
    for path in [*paths, f"kiosks/{kiosk}", f"records/{kiosk}/e", f"records/{kiosk}/r"]:
        site.goto(f"{site.base}/{path}")
        assert path == "trends" or MARKUP in site.locator("main").inner_text(), path
        assert site.locator("main img").count() == 0, path
        assert site.evaluate("document.documentElement.scrollWidth") <= 360, path

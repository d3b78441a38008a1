"""The pages in Chromium."""

import re

import pytest
from playwright.sync_api import expect

from hsdashboard.ingest.parsing import Arrival
from hsdashboard.store import accounts
from hsdashboard.store.tables import sessions
from tests.dashboard.pages import (
    exam_with_sound,
    play_and_measure,
    recording,
    serving,
    sign_in_at,
    user,
)
from tests.dashboard.support import (
    PASSWORD,
    danger_notice,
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
    with serving(engine) as page.base:
        sign_in_at(page, page.base)
        yield page


def test_a_clinician_finds_a_referral_and_records_its_outcome(engine, site):
    deliver(engine, *(exam(n, reference=f"P-{n}") for n in range(1, 56)), exam(56, simulated=True))
    site.get_by_role("link", name="Referrals", exact=True).click()
    expect(site.locator("tbody tr")).to_have_count(50)
    site.get_by_role("link", name="Next page").click()
    expect(site.locator("tbody tr")).to_have_count(5)
    site.get_by_label("part of a reference").fill("-17")
    site.get_by_role("button", name="Search").click()
    expect(site.locator("tbody tr")).to_have_count(1)
    site.locator("tbody th a").click()

    sites = site.locator("#sites tbody tr")
    expect(sites).to_contain_text(["0.90 positive", "Hold the head still.", "Skipped"])
    expect(site.get_by_text("Research only")).to_be_visible()
    site.get_by_label("Mitral stenosis").check()
    site.get_by_label("rests on").select_option("echo")
    site.get_by_label("Note").fill("Echo shows <a leak>")
    site.get_by_role("button", name="Save review").click()
    expect(site.locator("#history")).to_contain_text("Echo shows <a leak>")

    site.get_by_role("link", name="Referrals", exact=True).click()
    expect(site.locator("#totals b")).to_have_text(["54", "0", "1", "0", "0", "0"])
    with site.expect_download() as download:
        site.get_by_role("link", name="Download CSV").click()
    assert len(download.value.path().read_text().splitlines()) == 1 + 54


def test_pages_update_themselves_keep_what_is_typed_and_say_when_they_are_stale(engine, site):
    # Only the pause between refreshes is shortened.
    site.add_init_script("{ const set = setTimeout; setTimeout = (f, ms) => set(f, ms / 20); }")
    site.reload()
    site.get_by_label("Kiosk or district").fill("half-typ")
    deliver(engine, status("online"), result(3))
    expect(site.locator("tbody tr")).to_contain_text(["2 missing"])
    expect(site.get_by_label("Kiosk or district")).to_have_value("half-typ")

    site.context.set_offline(True)
    expect(site.locator("#stale")).to_contain_text("can't be reached")
    with engine.begin() as connection:
        connection.execute(sessions.delete())
    site.context.set_offline(False)
    expect(site.get_by_role("heading", name="Sign in")).to_be_visible()


def test_signing_out_clears_the_other_tabs_at_once(engine, site):
    deliver(engine, exam(reference="P-17"), result(2, id="r", recording="P-17.wav"))
    tabs = [site.context.new_page() for _ in range(2)]
    for tab, path in zip(tabs, ("referrals", "records/k1/r"), strict=True):
        tab.add_init_script("setTimeout = () => {};")  # So that no regular refresh does it.
        tab.goto(f"{site.base}/{path}")
        expect(tab.locator("main")).to_contain_text("P-17")
    site.get_by_role("button", name="Sign out").click()
    for tab in tabs:
        expect(tab.get_by_role("heading", name="Sign in")).to_be_visible()


@pytest.mark.parametrize("width", [1280, 360])
def test_the_player_really_plays(engine, site, width):
    heard = {"aortic": recording(rate_hz=4000), "mitral": recording(murmur=0.8, heart_rate_bpm=100)}
    exam_with_sound(engine, "e", heard)
    complaints, fetched = [], []
    site.on("console", lambda message: message.type == "error" and complaints.append(message.text))
    site.on("request", lambda request: "/sound" in request.url and fetched.append(request.url))
    site.set_viewport_size({"width": width, "height": 740})
    site.goto(f"{site.base}/records/k1/e")

    expect(site.get_by_label("Mitral", exact=True)).to_be_checked()  # The worrying site.
    expect(site.get_by_text("Use headphones")).to_be_visible()
    _, s1_s, s2_s = heard["mitral"]
    expect(site.locator("[part~=S1]")).to_have_count(len(s1_s))
    expect(site.locator("[part~=S2]")).to_have_count(len(s2_s))
    track, mark = (site.locator(f"[part~={n}]").last.bounding_box() for n in ("spectrogram", "S2"))
    assert 6 * (mark["x"] - track["x"]) / track["width"] == pytest.approx(s2_s[-1][0], abs=0.02)
    assert site.locator(".beat polygon.high").bounding_box()["height"] > 50
    assert site.evaluate("document.documentElement.scrollWidth") <= width
    assert fetched == []

    assert play_and_measure(site) > 0.3
    site.get_by_role("button", name="Pause").click()
    place = "document.querySelector('audio').currentTime"
    site.locator(".waveform").click(position={"x": 250, "y": 60})
    sought_s = site.evaluate(place)
    site.get_by_label("Diaphragm").check()
    expect(site.locator("audio")).to_have_attribute("src", re.compile("mitral.*diaphragm"))
    expect(site.locator("#player")).to_have_attribute("data-state", "ready")
    assert site.evaluate("surfer.getCurrentTime()") == pytest.approx(sought_s, abs=0.01)
    assert sought_s > 1

    site.get_by_label("Aortic", exact=True).check()
    expect(site.locator("[part~=S1]")).to_have_count(len(heard["aortic"][1]))
    assert play_and_measure(site) > 0.3
    assert fetched[-1].endswith("e-aortic/sound?band=diaphragm")
    assert complaints == []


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

    site.goto(f"{site.base}/districts")
    site.get_by_label("District, or").fill(MARKUP[:64])
    site.get_by_label("Kiosks: IDs").fill("*")
    site.get_by_role("button", name="Save").click()
    expect(site.locator("h2").first).to_contain_text("<img")

    plain = ["trends", "users", "districts", "log", "report", "alerts"]
    paths = ["", "referrals", "exams", "results", "set-aside", "models", "models/1", *plain]
    for path in [*paths, f"kiosks/{kiosk}", f"records/{kiosk}/e", f"records/{kiosk}/r"]:
        site.goto(f"{site.base}/{path}")
        assert path in plain or MARKUP in site.locator("main").inner_text(), path
        assert site.locator("main img").count() == 0, path
        assert site.evaluate("document.documentElement.scrollWidth") <= 360, path


def test_on_a_phone_a_clinicians_work_is_on_the_first_screen(engine, page):  # noqa: F811
    def bottom(locator):
        box = locator.bounding_box()
        return box["y"] + box["height"]

    user(engine, "ada")
    person = {
        "reference": "P-2041",
        "age_years": 61,
        "sex": "female",
        "recorded_at": "2026-01-05T09:00:00Z",
    }
    person |= {"urgent": True, "danger_signs": ["chest_pain", "breathlessness"]}
    exam_with_sound(engine, "e", {"aortic": recording(), "mitral": recording()}, **person)
    deliver(engine, exam(9), exam(10, simulated=True))
    first_screen_px = 560  # Of a small phone, under its browser's own bars.
    page.set_viewport_size({"width": 390, "height": first_screen_px})
    with serving(engine) as address:
        sign_in_at(page, address)
        first = page.locator("tbody tr").first
        expect(first).to_contain_text("Urgent")
        assert bottom(first) < first_screen_px
        first.tap()
        assert bottom(page.get_by_role("button", name="Play")) < first_screen_px
        expect(page.locator("#player")).to_have_attribute("data-state", "ready")
        assert (
            0
            < page.locator("#review form").bounding_box()["y"] - bottom(page.locator("#player"))
            < 30
        )
        page.goto("about:blank")


def test_an_open_danger_notice_becomes_its_exam(engine, site):
    site.add_init_script("{ const set = setTimeout; setTimeout = (f, ms) => set(f, ms / 20); }")
    deliver(engine, danger_notice("e"))
    site.goto(f"{site.base}/records/k1/e")
    expect(site.locator("main")).to_contain_text("still under way")
    deliver(engine, exam(id="e"))
    expect(site.locator("#sites")).to_contain_text("0.90 positive")

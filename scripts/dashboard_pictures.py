"""Photographs the dashboard's demo, whose people are simulated and whose model cards are real.

python scripts/dashboard_pictures.py           # The manual's pictures, in docs/images.
python scripts/dashboard_pictures.py FOLDER    # Every page, wide and on a phone, and the printout.
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import Page, expect, sync_playwright

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))

from hsagent.demo.broker import embedded_broker  # noqa: E402
from hsdashboard.store import accounts  # noqa: E402
from hsdashboard.store.database import open_database  # noqa: E402
from tests.dashboard.pages import sign_in_at  # noqa: E402
from tests.dashboard.support import PASSWORD, started  # noqa: E402
from tests.support.browser import PATIENCE_MS, QUIET_FLAGS  # noqa: E402
from tests.support.mosquitto import wait_until  # noqa: E402

WIDE, PHONE = 1200, 390
# By file: the page, the user, and the picture's width and height.
IN_THE_MANUAL = {
    "dashboard": ("fleet", "demo", WIDE, 800),
    "dashboard-models": ("models", "demo", WIDE, 770),
    "dashboard-report": ("report", "demo", WIDE, 1000),
    "dashboard-player": ("exam", "clinician", WIDE, 900),
    "dashboard-referrals": ("referrals", "clinician", PHONE, 720),
}
OTHER_PAGES = ("exams", "trends", "alerts", "kiosks/sim-hill")


def exam_with_a_murmur(page: Page, address: str) -> str | None:
    """The path of a diagnosed referral whose sound has all arrived, if there is one yet."""
    for exam in page.request.get(f"{address}/api/exams?review=confirmed").json()["exams"]:
        sounds = (
            f"{address}/api/results/{exam['kiosk']}/{s['result_id']}/audio" for s in exam["sites"]
        )
        is_plain = exam["referred_by"] == ["model"] and exam["follow_up"]["heard"] != "normal"
        if is_plain and all(page.request.get(url).ok for url in sounds):
            return f"records/{exam['kiosk']}/{exam['id']}"
    return None


def photograph(address: str, folder: Path | None) -> None:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=QUIET_FLAGS
        )
        tabs = {name: browser.new_page(locale="en-GB") for name in ("demo", "clinician")}
        for name, tab in tabs.items():
            sign_in_at(tab, address, name)
        exam = wait_until(lambda: exam_with_a_murmur(tabs["demo"], address), "sound", 600)
        wait_until(lambda: "missing</span>" not in tabs["demo"].request.get(address).text())

        def show(path: str, user: str, width: int, height: int) -> Page:
            tab = tabs[user]
            tab.set_viewport_size({"width": width, "height": height})
            tab.goto(f"{address}/{exam if path == 'exam' else path}")
            if path == "exam":
                expect(tab.locator(".beat")).to_be_visible()
            return tab

        if folder is None:
            for name, view in IN_THE_MANUAL.items():
                show(*view).screenshot(path=ROOT / f"docs/images/{name}.png")
            return
        views = [view[:2] for view in IN_THE_MANUAL.values()] + [(p, "demo") for p in OTHER_PAGES]
        for path, user in views:
            for width in (WIDE, PHONE):
                file = folder / f"{path.partition('/')[0]}-{width}.png"
                show(path, user, width, 700).screenshot(path=file, full_page=True)
        show("report", "demo", WIDE, 700).pdf(path=folder / "report.pdf", format="A4")


def main() -> None:
    expect.set_options(timeout=PATIENCE_MS)
    with tempfile.TemporaryDirectory() as scratch, embedded_broker() as broker:
        options = "--broker", broker, "--state-dir", scratch, "--json"
        with started(Path(scratch, "log"), r"{.*}", "demo", *options) as (_, line):
            with open_database(f"{scratch}/demo-dashboard.db").begin() as connection:
                for name in ("demo", "clinician"):
                    accounts.set_user(connection, name, PASSWORD)
            photograph(json.loads(line[0])["url"], Path(sys.argv[1]) if sys.argv[1:] else None)


if __name__ == "__main__":
    main()

"""From chest pain at a kiosk, by an email and a phone, to that month's totals in DHIS2.

Only the chest and DHIS2 are stand-ins: the kiosk, broker, dashboard, SMTP and browser are real.
"""

import re

import numpy as np
from playwright.sync_api import expect

from hsbridge.simulator import simulate
from hsdashboard.store.tables import sounds
from tests.dashboard.dhis2_server import (
    CLINIC,
    CONFIRMED,
    GIRLS,
    SCREENED,
    TOKEN,
    dhis2_server,
    mapping_for,
)
from tests.dashboard.gateways import mail_server
from tests.dashboard.pages import Form, play_and_measure, sign_in_at, user
from tests.dashboard.support import hsdashboard, only, rows, started
from tests.support.browser import browser, page  # noqa: F401
from tests.support.kiosk import air, running_kiosk
from tests.support.mosquitto import wait_until

SITES = ("aortic", "mitral")


@only("sqlite")
def test_an_exam_alerts_a_clinician_whose_diagnosis_reaches_dhis2(
    engine,
    database,
    admin,
    mosquitto,
    page,  # noqa: F811
    tmp_path,
):
    settings = {"broker": {"url": mosquitto.url}, "exam": {"sites": SITES, "site_s": 8}}
    options = "--broker", mosquitto.url, "--database", database, "--port", 0
    user(engine, "bo")
    with (
        mail_server() as box,
        started(tmp_path / "log", r"on (\S+),", "serve", *options) as (_, address),
        running_kiosk(
            tmp_path / "kiosk", ["murmur"], audio={"send": "referrals"}, **settings
        ) as kiosk,
    ):
        Form(admin, "/alerts", "/settings").send(address=address[1])
        Form(admin, "/alerts", "/alerts").send(name="On call", url=box.url)
        person = {"age_years": 9, "sex": "female", "reference": "Class 4, no. 17", "consent": True}
        kiosk.tap("start", age_group="child", danger_signs=["chest_pain"], **person)
        (mail,) = wait_until(lambda: box.got, "the alert")  # Before anyone has listened.
        text = mail.get_body(["plain"]).get_content()
        assert not re.search("Class|chest|female", mail.as_string() + text)

        for _ in SITES:
            kiosk.feed(np.concatenate([air(3), simulate(11, murmur=0.7).samples]))
        kiosk.tap("done")
        wait_until(
            lambda: [row.state for row in rows(engine, sounds)] == ["stored"] * 2, "the sound"
        )
        (exam,) = admin.get("/api/exams").json()["exams"]
        assert f"Slip {exam['code']} at k1" in text

        page.set_viewport_size({"width": 390, "height": 664})
        sign_in_at(page, re.search(r"http\S+", text)[0], "bo")
        expect(page.locator("h1")).to_contain_text(person["reference"])
        expect(page.get_by_role("button", name="Play")).to_be_in_viewport()
        assert play_and_measure(page) > 0.3
        page.get_by_label("Congenital heart disease").check()
        page.get_by_label("rests on").select_option("echo")
        page.get_by_role("button", name="Save review").tap()
        expect(page.locator("#history")).to_contain_text("Congenital heart disease, by echo")
        page.goto("about:blank")
    assert len(box.got) == 1

    month = exam["recorded_at"][:7]
    with dhis2_server() as dhis2:
        (tmp_path / "map.toml").write_text(mapping_for(dhis2))
        (tmp_path / "token").write_text(TOKEN)
        sending = "--month", month, "--send", "--token-file", tmp_path / "token"
        hsdashboard("dhis2", tmp_path / "map.toml", *sending, "--database", database)
    period = month.replace("-", "")
    assert dhis2.values == {
        (SCREENED, None, CLINIC, period): 1,
        (CONFIRMED, GIRLS, CLINIC, period): 1,
    }

"""The exam as an operator does it, in Chromium on an 800x480 touch screen."""

import re
from unittest.mock import patch

import pytest
from PIL import Image
from playwright.sync_api import expect

from hsagent.kiosk.controller import UNATTENDED_S
from hsagent.messages.assessment import Finding
from hsagent.messages.exam import ExamReport
from hsagent.ui.strings import LANGUAGES, load_strings
from hsbridge.stream import LinkChange
from tests.support.browser import browser, page  # noqa: F401
from tests.support.kiosk import Program, air, chest, running_kiosk, subscriber
from tests.support.mosquitto import wait_until
from tests.support.printers import ReceiptPrinter, qr_texts
from tests.support.screens import MISFITS, every_screen

# ruff: noqa: F811

PIXELS_OF = """([red, green, blue]) => {
    const canvas = document.querySelector('canvas');
    const data = canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height).data;
    const near = (value, wanted) => Math.abs(value - wanted) < 8;
    return data.filter((_, i) => i % 4 === 0 && near(data[i], red) && near(data[i + 1], green)
        && near(data[i + 2], blue)).length;
}"""


def press(page, name):
    page.get_by_role("button", name=name).last.tap()


def plays(page):
    """Whether the browser decoded the sound and is part of the way through it."""
    page.wait_for_function("() => document.querySelector('audio').currentTime > 0.2")
    return page.evaluate("document.querySelector('audio').duration")


def keys(page, digits):
    for digit in digits:
        page.locator("#keypad").get_by_text(digit, exact=True).tap()


def at_site(page, name):
    expect(page.locator("#site-name")).to_have_text(name)
    expect(page.locator("#exam")).to_be_visible()


def test_a_whole_exam_reaches_the_slip_and_the_broker(page, tmp_path, bundle, mosquitto):
    models = [bundle("murmur", positive=True), bundle("cad", positive=True, use="research")]
    tables = {"exam": {"site_s": 8}, "broker": {"url": mosquitto.url}}
    tables |= {"audio": {"keep": True}, "ui": {"clinic": "St <b>Luke</b>"}}
    tables |= {"printer": {"device": "usb"}}
    with (
        ReceiptPrinter(tmp_path) as printer,
        patch.dict(UNATTENDED_S, last_look=1e6),
        subscriber(mosquitto, "hsagent/v1/k1/exam") as exams,
        running_kiosk(tmp_path / "state", models, page=True, **tables) as bench,
    ):
        page.goto(bench.url)
        bench.feed(air())
        expect(page.locator("header")).to_contain_text("Stethoscope ready")
        expect(page.locator("#network")).to_have_text("Online")
        expect(page.locator("#start")).to_be_disabled()
        # A tap for each digit, one for the sex, and one that both answers and starts.
        keys(page, "12")
        press(page, "Female")
        keys(page, "47")
        press(page, "Erase")
        keys(page, "2")
        expect(page.locator("#consent")).to_contain_text("May we keep the sound")
        expect(page.locator("#waveform")).to_be_hidden()
        expect(page.locator("#child")).to_have_attribute("aria-pressed", "true")
        assert page.evaluate(MISFITS) == []
        press(page, "Yes")

        at_site(page, "Aortic")
        expect(page.locator("#markers .current")).to_have_attribute("data-site", "aortic")
        bench.feed(chest(9)[:24_000])
        expect(page.locator("#heart-rate")).to_have_text(re.compile(r"(6[89]|7[0-6]) bpm"))
        expect(page.locator("#signal")).to_have_text("Good")
        expect(page.locator("#seconds")).to_have_text(re.compile("[56] of 8 s"))
        trace, s1, s2 = [242, 251, 250], [255, 209, 102], [95, 184, 255]
        assert all(page.evaluate(PIXELS_OF, colour) > 500 for colour in (trace, s1, s2))
        assert page.evaluate(MISFITS) == []
        bench.feed(chest(9)[24_000:])

        at_site(page, "Pulmonary")
        expect(page.locator("#site-advice")).to_contain_text("Lift the chest piece")
        press(page, "Listen or redo")
        at_site(page, "Aortic")
        expect(page.locator("#review-note")).to_contain_text("a new recording can't remove")
        press(page, "Play")
        assert plays(page) == pytest.approx(8, abs=0.01)
        press(page, "Record again")
        press(page, "Keep the earlier one")
        at_site(page, "Pulmonary")
        assert page.evaluate("document.querySelector('audio').paused")
        press(page, "Skip site")

        at_site(page, "Tricuspid")
        bench.feed(air())
        press(page, "Record now")
        expect(page.locator("#record")).to_be_disabled()
        bench.feed(air(9))
        expect(page.locator("#remedy")).to_contain_text("bare skin")
        press(page, "Try again")
        expect(page.locator("#site-advice")).to_be_visible()
        bench.feed(chest(9))

        at_site(page, "Mitral")
        page.reload()
        at_site(page, "Mitral")
        bench.feed(air(), chest(9))
        press(page, "Show outcome")

        expect(page.locator("#verdict h1")).to_have_text("Refer")
        cells = page.locator("#findings tr", has_text="Murmur").locator("td")
        expect(cells).to_have_text(["Found", "Yes", "\N{EN DASH}", "Yes", "Yes"])
        assert "Coronary" not in page.content()
        expect(page.get_by_text("This is not a diagnosis")).to_be_visible()
        assert page.evaluate(MISFITS) == []

        (exam,) = wait_until(lambda: exams, "the exam on the broker")
        assert (exam["outcome"], exam["reference"], exam["age_group"]) == ("refer", "42", "child")
        assert (exam["age_years"], exam["sex"], exam["consent"]) == (12, "female", True)
        assert exam["findings"]["cad"]["positive"]
        assert [site["status"] for site in exam["sites"]] == ["ok", "skipped", "ok", "ok"]

        expect(page.locator("#reasons")).to_have_text("Go to: St <b>Luke</b>")
        press(page, "Print slip")
        assert qr_texts(printer.slip()) == [exam["code"]]

        press(page, "Next person")
        expect(page.locator("#home")).to_be_visible()
        expect(page.locator("#reference")).to_have_value("")
        expect(page.locator("#home [aria-pressed=true]")).to_have_count(0)

        press(page, "Settings")
        for title in ("Choose a PIN", "Enter the PIN again"):
            expect(page.locator("#panel-title")).to_have_text(title)
            for key in ("2", "4", "6", "8", "OK"):
                press(page, key)
        press(page, "Recent exams")
        press(page, "Search")
        for key in exam["code"].replace("-", "").lower():
            page.get_by_role("button", name=key, exact=True).tap()
        press(page, "OK")
        expect(page.locator("#panel-status")).to_contain_text("Exams that match")
        press(page, f"42 · {exam['code']}")
        expect(page.get_by_role("button", name="Pulmonary")).to_be_disabled()
        press(page, "Mitral")
        assert plays(page) == pytest.approx(8, abs=0.01)
        press(page, "Print slip")
        assert printer.slip(2).tobytes() == printer.slip(1).tobytes()
        press(page, "Back")
        expect(page.locator(".stored")).to_contain_text("Child · Age 12 · Female")
        page.locator(".stored").tap()
        expect(page.locator("#outcome")).to_be_visible()
        bench.delivery._storage.eraser.erase([exam["id"]])
        expect(page.locator("#panel-status")).to_have_text("No exams were found.")
        expect(page.locator("#outcome")).to_be_hidden()


# Taps, then the age and reference that the exam starts with, or None if it can't start.
ENTRIES = [
    ("7 2041", None),
    ("child 7 2041", None),
    ("adult 7", None),
    ("child 72", None),
    ("0 41", None),
    ("7 - 5", None),
    ("7 adult 2041", None),
    ("7 reference 2041", ("child", 7, "2041")),
    ("7 child 2041", ("child", 7, "2041")),
    ("child 7 male 2041", ("child", 7, "2041")),
    ("male 7 reference 2041", ("child", 7, "2041")),
    ("72 reference 1 erase erase erase", ("adult", 72, None)),
    ("7 2041 age 104 reference 9", ("adult", 104, "9")),
    ("child reference 72041", ("child", None, "72041")),
]


def test_no_order_of_taps_changes_an_age_unseen_and_a_danger_sign_speaks_at_once(page, state):
    targets = {name: f"#{name}" for name in ("adult", "child", "age", "reference")}
    targets |= {"male": "[value=male]", "erase": "#keypad .erase"}
    with running_kiosk(state, ["cad"], page=True) as bench:
        for taps, wanted in ENTRIES:
            page.goto(bench.url)
            for tap in taps.split():
                page.locator(targets[tap]).tap() if tap in targets else keys(page, tap)
            if wanted is None:
                expect(page.locator("#home-advice"), taps).to_have_attribute("data-tone", "poor")
                expect(page.locator("#start"), taps).to_be_disabled()
                continue
            expect(page.locator("#start")).to_contain_text(f"Age {wanted[1]}" if wanted[1] else "")
            page.locator("#start").tap()
            exam = wait_until(lambda: bench.controller.report)
            assert (exam.age_group, exam.age_years, exam.reference) == wanted, taps
            bench.tap("stop")
            bench.controller.tick(1e9)
            bench.feed()

        page.goto(bench.url)
        press(page, "Fainting")
        expect(page.locator("#home-advice")).to_contain_text("needs a clinician")
        press(page, "Chest pain")
        expect(page.locator("#home-advice")).to_contain_text("Chest pain needs care now")
        assert bench.controller.stage == "home"

        page.evaluate(
            "addEventListener('keydown', (e) => { window.refused = e.defaultPrevented; })"
        )
        for shortcut in ("Control+p", "Control+Shift+P", "Control+s"):
            page.keyboard.press(shortcut)
            assert page.evaluate("window.refused"), shortcut


def test_faults_stay_in_view_and_an_adult_is_not_cleared_by_a_childrens_model(
    page, tmp_path, bundle, mosquitto
):
    mosquitto.stop()
    models = [bundle("murmur", positive=False, population="children")]
    models.append(bundle("cad", positive=False, use="research"))
    tables = {"exam": {"protocol": "nine_sites"}, "broker": {"url": mosquitto.url}}
    tables["ui"] = {"show_research": True}
    with running_kiosk(tmp_path / "state", models, page=True, **tables) as bench:
        page.goto(bench.url)
        bench.feed(LinkChange("fault", "no <b>adapter</b>"))
        expect(page.locator("#device")).to_have_text("No stethoscope")
        expect(page.locator("#home-advice")).to_contain_text("Switch the stethoscope on")
        expect(page.locator("#home-advice")).to_have_attribute("data-detail", "no <b>adapter</b>")
        expect(page.locator("#adult")).to_contain_text("No model here can assess")
        page.fill("#reference", "<img src=x> {rate}")
        press(page, "Child")
        press(page, "Start")
        press(page, "End exam")
        page.locator("#confirm").get_by_text("End exam").tap()
        expect(page.locator("#reference")).to_have_value("<img src=x> {rate}")
        press(page, "Adult")
        press(page, "Start")

        at_site(page, "Breastbone, upper")
        expect(page.locator("#heading")).to_have_text("Adult · <img src=x> {rate}")
        expect(page.locator("#markers > g")).to_have_count(9)
        bench.feed(air(), chest(9), air())
        expect(page.locator("#network")).to_have_text("Offline")
        expect(page.locator("#backlog")).to_have_text("1 to send")
        press(page, "End exam")
        press(page, "Carry on")
        at_site(page, "Breastbone, middle")
        press(page, "End exam")
        page.locator("#confirm").get_by_text("End exam").tap()

        expect(page.locator("#verdict h1")).to_have_text("Could not assess")
        expect(page.locator("#verdict")).to_contain_text("ended early")
        expect(page.locator("#remarks")).to_contain_text("Murmur (for children only)")
        expect(page.locator("#research td").first).to_have_text("Can't tell")
        expect(page.locator("#copy-code")).to_have_text(bench.controller.report.code)
        expect(page.locator("#print")).to_be_hidden()
        assert page.evaluate(MISFITS) == []
    expect(page.locator("#lost")).to_be_visible()


@pytest.mark.timeout(600)
def test_after_a_power_cut_the_finished_sites_are_published_and_shown(
    page, tmp_path, bundle, mosquitto
):
    translation = tmp_path / "sw.toml"
    translation.write_text('[outcome]\nrefer = "Mpe rufaa"\n')
    options = ["run", "--ui", "--port", "0", "--device", "pipe", "--rate", "4000", "--json"]
    options += ["--state-dir", tmp_path / "state", "--model", bundle("murmur", positive=True)]

    with Program(tmp_path / "before", *options) as agent:
        page.goto(agent.page_url())
        press(page, "Adult")
        press(page, "Start")
        at_site(page, "Aortic")
        agent.pipe(chest(16))
        at_site(page, "Pulmonary")
        agent.process.kill()

    options += ["--broker", mosquitto.url]
    with (
        subscriber(mosquitto, "hsagent/v1/+/exam") as exams,
        Program(tmp_path / "after", *options, HSAGENT_UI_STRINGS=str(translation)) as agent,
    ):
        page.goto(agent.page_url())
        expect(page.locator("#verdict h1")).to_have_text("Mpe rufaa")
        (exam,) = wait_until(lambda: exams, "the interrupted exam")
    assert exam["interrupted"]
    assert [site["status"] for site in exam["sites"]] == ["ok", "pending", "pending", "pending"]


def test_the_outcome_says_what_was_heard_and_what_an_irregular_rhythm_needs(page, state):
    traits = {"timing": "diastolic", "loudness": "soft", "loudest_site": "mitral"}
    with running_kiosk(state, ["cad"], page=True) as bench:
        page.goto(bench.url)
        for positive, outcome, verdict, heard in [
            (True, "refer", "Refer", ["Murmur: diastolic, soft, loudest site: Mitral."]),
            (False, "nothing_found", "Nothing found", []),
        ]:
            found = Finding(probability=0.5, positive=positive, use="referral", model="m", **traits)
            fields = {"age_group": "adult", "rhythm": "irregular", "findings": {"murmur": found}}
            report = ExamReport(id=outcome, protocol="valves", outcome=outcome, **fields)
            bench.controller.show_outcome(bench.delivery.add_exam(report))
            expect(page.locator("#verdict h1")).to_have_text(verdict)
            pulse = "The rhythm sounded irregular: check the pulse."
            expect(page.locator("#reasons li")).to_have_text([*heard, pulse])
        fields = {"outcome": "refer", "rhythm": "irregular", "referred_by": ["rhythm"]}
        report = ExamReport(id="uneven", protocol="valves", **fields)
        bench.controller.show_outcome(bench.delivery.add_exam(report))
        expect(page.locator("#reasons li")).to_have_text([re.compile("an ECG is needed")])

        # Every letter of every language is drawn by a font that the kiosk itself serves.
        letters = {c for name in LANGUAGES for c in "".join(load_strings(language=name).values())}
        page.locator("#note").evaluate(
            "(note, text) => note.append(text)", "".join(sorted(letters))
        )
        page.evaluate("document.body.offsetHeight && document.fonts.ready.then(() => {})")
        tools = page.context.new_cdp_session(page)
        for domain in ("DOM", "CSS"):
            tools.send(f"{domain}.enable")
        root = tools.send("DOM.getDocument")["root"]["nodeId"]
        note = tools.send("DOM.querySelector", {"nodeId": root, "selector": "#note"})
        fonts = tools.send("CSS.getPlatformFontsForNode", note)["fonts"]
    assert {(font["familyName"], font["isCustomFont"]) for font in fonts} == {
        ("Noto Sans", True),
        ("Noto Sans Devanagari", True),
    }


# The longest words, and the other script. scripts/kiosk_pictures.py checks any language.
@pytest.mark.timeout(600)
@pytest.mark.parametrize("language", ["fr", "hi"])
def test_every_screen_from_the_first_start_on_works_and_fits(page, tmp_path, bundle, language):
    misfits = {}
    for name in every_screen(page, tmp_path, [bundle("murmur", positive=True)], language):
        misfits[name] = page.evaluate(MISFITS)
        if name == "urgent-outcome":
            code = page.locator("#verdict-code").inner_text()
    assert len(misfits) > 35
    assert {name: found for name, found in misfits.items() if found} == {}
    assert qr_texts(Image.open(tmp_path / "urgent-slip.png")) == [code]

"""The exam as an operator does it, in Chromium on an 800x480 touch screen."""

import re

import pytest
from playwright.sync_api import expect

from hsbridge.stream import LinkChange
from tests.support.browser import browser, page  # noqa: F401
from tests.support.kiosk import Program, air, chest, running_kiosk, subscriber
from tests.support.mosquitto import wait_until

# ruff: noqa: F811

MISFITS = """() => [...document.querySelectorAll('button, h1, p, dd, td, .chip, canvas')]
    .filter((element) => element.checkVisibility())
    .filter((element) => {
        const box = element.getBoundingClientRect();
        const small = element.tagName === 'BUTTON' && Math.min(box.width, box.height) < 44;
        return small || box.left < 0 || box.right > innerWidth || box.bottom > innerHeight;
    }).map((element) => element.outerHTML)"""

PIXELS_OF = """([red, green, blue]) => {
    const canvas = document.querySelector('canvas');
    const data = canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height).data;
    const near = (value, wanted) => Math.abs(value - wanted) < 8;
    return data.filter((_, i) => i % 4 === 0 && near(data[i], red) && near(data[i + 1], green)
        && near(data[i + 2], blue)).length;
}"""


def press(page, name):
    page.get_by_role("button", name=name).last.tap()


def at_site(page, name):
    expect(page.locator("#site-name")).to_have_text(name)
    expect(page.locator("#exam")).to_be_visible()


def test_a_whole_exam_reaches_the_slip_and_the_broker(page, tmp_path, bundle, mosquitto):
    models = [bundle("murmur", positive=True), bundle("cad", positive=True, use="research")]
    tables = {"exam": {"site_s": 8}, "broker": {"url": mosquitto.url}}
    with (
        subscriber(mosquitto, "hsagent/v1/k1/exam") as exams,
        running_kiosk(tmp_path / "state", models, page=True, **tables) as bench,
    ):
        page.goto(bench.url)
        bench.feed(air())
        expect(page.locator("header")).to_contain_text("Stethoscope ready")
        expect(page.locator("#network")).to_have_text("Online")
        for key in ("4", "7", "Erase", "2"):
            press(page, key) if key == "Erase" else page.locator(f"#keypad >> text={key}").tap()
        assert page.evaluate(MISFITS) == []
        press(page, "Child")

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

        expect(page.locator("#verdict h1")).to_have_text("Refer")
        cells = page.locator("#findings tr", has_text="Murmur").locator("td")
        expect(cells).to_have_text(["Found", "Yes", "\N{EN DASH}", "Yes", "Yes"])
        expect(page.locator("#findings")).not_to_contain_text("Coronary")
        expect(page.locator("#research")).to_contain_text(re.compile("Research only.*Coronary"))
        expect(page.get_by_text("This is not a diagnosis")).to_be_visible()
        assert page.evaluate(MISFITS) == []

        (exam,) = wait_until(lambda: exams, "the exam on the broker")
        assert (exam["outcome"], exam["reference"], exam["age_group"]) == ("refer", "42", "child")
        assert [site["status"] for site in exam["sites"]] == ["ok", "skipped", "ok", "ok"]

        page.evaluate("() => { window.print = () => { window.printed = true; }; }")
        press(page, "Print slip")
        assert page.evaluate("window.printed")
        page.emulate_media(media="print")
        slip = page.locator("body").inner_text()
        assert all(text in slip for text in ("Refer", exam["id"], "not a diagnosis", "Research"))
        assert "Next person" not in slip
        page.emulate_media(media="screen")

        press(page, "Next person")
        expect(page.locator("#home")).to_be_visible()
        expect(page.locator("#reference")).to_have_value("")


def test_faults_stay_in_view_and_an_adult_is_not_cleared_by_a_childrens_model(
    page, tmp_path, bundle, mosquitto
):
    mosquitto.stop()
    models = [bundle("murmur", positive=False, population="children")]
    models.append(bundle("cad", positive=False, use="research"))
    tables = {"exam": {"protocol": "nine_sites"}, "broker": {"url": mosquitto.url}}
    with running_kiosk(tmp_path / "state", models, page=True, **tables) as bench:
        page.goto(bench.url)
        bench.feed(LinkChange("fault", "no <b>adapter</b>"))
        expect(page.locator("#device")).to_have_text("No stethoscope")
        expect(page.locator("#home-advice")).to_contain_text("Switch the stethoscope on")
        expect(page.locator("#home-advice")).to_have_attribute("data-detail", "no <b>adapter</b>")
        expect(page.locator("#adult")).to_contain_text("No model here can assess")
        page.fill("#reference", "<img src=x> {rate}")
        press(page, "Adult")

        at_site(page, "Breastbone, upper")
        expect(page.locator("#heading")).to_have_text("Adult · <img src=x> {rate}")
        expect(page.locator("#markers > g")).to_have_count(9)
        bench.feed(chest(9), air())
        expect(page.locator("#network")).to_have_text("Offline")
        expect(page.locator("#backlog")).to_have_text("1 to send")
        press(page, "End exam")
        press(page, "Carry on")
        at_site(page, "Breastbone, middle")
        press(page, "End exam")
        page.locator("#really-stop").tap()

        expect(page.locator("#verdict h1")).to_have_text("Could not assess")
        expect(page.locator("#verdict")).to_contain_text("ended early")
        expect(page.locator("#remarks")).to_contain_text("Murmur (for children only)")
        expect(page.locator("#research td").first).to_have_text("Can't tell")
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

    def open_page(agent):
        found = agent.wait_for(lambda: re.search(r"http://\S+\n", agent.stderr), "the page")
        page.goto(found[0].strip())

    with Program(tmp_path / "before", *options) as agent:
        open_page(agent)
        press(page, "Adult")
        at_site(page, "Aortic")
        agent.pipe(chest(16))
        at_site(page, "Pulmonary")
        agent.process.kill()

    options += ["--broker", mosquitto.url]
    with (
        subscriber(mosquitto, "hsagent/v1/+/exam") as exams,
        Program(tmp_path / "after", *options, HSAGENT_UI_STRINGS=str(translation)) as agent,
    ):
        open_page(agent)
        expect(page.locator("#verdict h1")).to_have_text("Mpe rufaa")
        (exam,) = wait_until(lambda: exams, "the interrupted exam")
    assert exam["interrupted"]
    assert [site["status"] for site in exam["sites"]] == ["ok", "pending", "pending", "pending"]

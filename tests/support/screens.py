"""A walk through every screen of the touch page, for the layout test and the manual's pictures."""

from contextlib import ExitStack
from datetime import datetime
from unittest import mock

from playwright.sync_api import expect

from hsagent.kiosk.controller import UNATTENDED_S
from hsagent.rules import outcome
from hsagent.ui.slip import receipt
from hsagent.ui.strings import LANGUAGES, load_strings
from hsbridge.ble import scan
from hsbridge.simulator import simulate
from hsbridge.stream import LinkChange
from hsdashboard.fleet.authority import Authority
from hsdashboard.fleet.enrolment import enrol
from tests.support.bluez import bluez
from tests.support.host import Router, Volume, stand_in_host
from tests.support.kiosk import air, chest, noisy_room, running_kiosk
from tests.support.printers import ReceiptPrinter
from tests.support.stethoscope import VirtualStethoscope

# Whatever is cut off, spills out of its box or off the screen, or is too small for a finger.
MISFITS = """() => [...document.querySelectorAll(
        'button, input, select, label, h1, h2, p, li, dd, td, th, .chip, canvas, .stack, main')]
    .filter((element) => element.checkVisibility())
    .filter((element) => {
        const box = element.getBoundingClientRect();
        const small = element.tagName === 'BUTTON' && Math.min(box.width, box.height) < 44;
        const low = box.bottom > innerHeight + 0.5 && !element.closest('.list, #details');
        const spills = element.tagName !== 'INPUT' && (element.scrollWidth > element.clientWidth + 1
            || element.scrollHeight > element.clientHeight + 5);
        return small || low || spills || box.left < 0 || box.right > innerWidth + 0.5;
    }).map((element) => element.outerHTML.slice(0, 200))"""


def plug_in_enrolment(host, folder, kiosk, url=None):
    """A stick as an administrator makes it. Returns its top folder."""
    (stick := folder / "stick").mkdir()
    enrol(Authority.create(folder / "tls", ["127.0.0.1"]), kiosk, stick / "enrolment", url, None)
    host.volumes.append(Volume(stick))
    return stick


def every_screen(page, folder, models, language):
    """Yields each screen's name while it is showing. Clicks skip the guard against double taps.

    Each slip that is printed is saved in `folder`, as `NAME-slip.png`.
    """
    words = load_strings(language=language)

    def click(selector):
        target = page.locator(selector).filter(visible=True).last
        expect(target).to_be_enabled()
        target.dispatch_event("click")

    def press(key):
        click(f'button:text-is("{words[key]}")')

    def see(key):
        expect(
            page.get_by_text(words[key].partition("{")[0]).filter(visible=True).last
        ).to_be_visible()

    def enter(text):
        page.fill("#typed", text)
        press("settings.ok")

    def print_slip(name):
        count = len(printer.slips)
        click("#print")
        printer.slip(count + 1).save(folder / f"{name}-slip.png")
        see("printer.again")

    def first_start():
        click(f'button:text-is("{LANGUAGES[language]}")')
        see("settings.language")
        yield "language"
        press("first.next")
        see("stethoscope.choose")
        yield "stethoscope"
        click(".tile >> nth=0")
        see("check.passkey_needed")
        yield "passkey"
        press("settings.back")
        see("stethoscope.choose")
        press("first.later")
        bench.feed(air(), chest(9))
        see("first.practice_how")
        see("exam.good")
        yield "practice"
        bench.feed(air())
        press("first.next")
        see("pin.choose")
        yield "choose-pin"
        enter("2468")
        enter("2468")

    def settings():
        click("#open-settings")
        enter("1111")
        see("refused.pin_wrong")
        yield "wrong-pin"
        enter("2468")
        click("#settings-clinic")
        page.fill("#typed", "Riverside District Hospital")
        yield "clinic"
        click('button:text-is("कखग")')
        yield "keyboard"
        press("settings.ok")
        click("#settings-clock")
        see("clock.by_hand")
        page.select_option("#zone", "Asia/Kolkata")
        click(".stepper:nth-child(2) button >> nth=0")  # From 31 January, to February's last day.
        yield "clock"
        shown = "{}-{}-{}T{}:{}+05:30".format(*page.locator("output").all_inner_texts())
        press("settings.save")
        see("settings.saved")
        assert shown.startswith("2027-02-28T14:")
        assert host.time_s == datetime.fromisoformat(shown).timestamp()
        click("#settings-printer")
        click(".list .tile >> nth=0")
        press("printer.test")
        see("printer.sent")
        printer.slip().save(folder / "test-slip.png")
        yield "printer"
        press("settings.back")
        see("settings.recent")
        yield "settings"
        click("#settings-wifi")
        click('.tile:has-text("Clinic")')
        enter("not the one")
        see("refused.wifi_password")
        yield "wifi-password"
        enter("open sesame")
        see("wifi.hidden")
        yield "wifi"
        click('.tile:has-text("Clinic")')
        yield "wifi-saved"
        page.keyboard.press("Escape")
        press("settings.back")
        click("#settings-export")
        press("stick.export")
        see("stick.exported")
        yield "export"
        press("settings.back")
        click("#settings-fleet")
        press("stick.read")
        click('.tile:has-text("k1")')
        yield "fleet"
        page.keyboard.press("Escape")
        press("settings.back")
        click("#settings-upgrade")
        press("stick.read")
        see("refused.release_missing")
        yield "upgrade"
        press("settings.back")
        click("#settings-checks")
        see("check.broker_none")
        yield "checks"
        press("settings.back")
        click("#settings-keep_audio")
        yield "keep_audio"
        page.keyboard.press("Escape")
        press("settings.close")

    def exam():
        def type_digits(digits):
            for key in digits:
                click(f'#keypad button:text-is("{key}")')

        type_digits("541207")
        yield "bad-age"
        click("#age")
        type_digits("54")
        press("sex.female")
        type_digits("1207")
        yield "start"
        click("#start-agreed")
        see("where.aortic")
        bench.feed(murmur, air(), murmur, air(), murmur[:26_000])
        see("where.tricuspid")
        see("exam.good")
        yield "site"
        bench.feed(murmur[26_000:], air())
        press("exam.review")
        see("exam.redo")
        yield "review"
        click("#back")
        press("exam.record")
        expect(page.locator("#record")).to_be_disabled()
        bench.feed(air(9))
        see("exam.unusable")
        yield "poor-site"
        click("#stop")
        yield "stop"
        page.keyboard.press("Escape")
        press("exam.retry")
        see("exam.place")
        bench.feed(murmur)
        see("exam.all_done")
        yield "last-look"
        press("exam.finish")
        see("outcome.note")
        yield "outcome"
        printer.paper_rows = 0
        click("#print")
        see("refused.printer_no_paper")
        yield "no-paper"
        page.keyboard.press("Escape")
        printer.paper_rows = 1e9
        print_slip("outcome")
        press("outcome.done")

    def noisy_exam():
        see("home.ask_age")
        click("#adult")
        click("#start")
        see("where.aortic")
        with noisy_room("fan"), mock.patch.object(outcome, "any_refers", lambda *_: False):
            bench.feed(air(), chest(9)[:26_000])
            see("noise.fan")
            yield "noisy-live"
            bench.feed(chest(9)[26_000:], air())
            see("exam.too_noisy")
            yield "noisy-site"
            for site in ("pulmonary", "tricuspid"):
                press("exam.move_on")
                see(f"where.{site}")
                bench.feed(air(), chest(9), air())
                see("exam.too_noisy")
            click("#stop")
            press("exam.stop")
            see("outcome.too_noisy")
        yield "noisy-outcome"
        press("outcome.done")

    def urgent_exam():
        see("home.ask_age")
        bench.feed(air(), LinkChange("fault", "no Littmann CORE is in range", "not_in_range"))
        see("check.not_in_range")
        yield "no-stethoscope"
        click("#child")
        page.fill("#reference", "1207")
        for sign in ("chest_pain", "breathlessness", "fainting"):
            press(f"sign.{sign}")
        see("outcome.urgent_advice")
        yield "danger-signs"
        click("#start")
        see("home.used")
        yield "reference-used"
        press("home.used_same")
        see("exam.stop_for_slip")
        yield "urgent"
        page.keyboard.press("Escape")
        yield "urgent-site"
        click("#edit")
        see("home.correct")
        yield "correct"
        click("#start")
        click("#stop")
        press("exam.stop")
        see("outcome.again")
        yield "urgent-outcome"
        print_slip("urgent")
        press("outcome.done")

    def recent():
        click("#open-settings")
        enter("2468")
        click("#settings-recent")
        expect(page.locator(".stored")).to_have_count(3)
        yield "recent"
        click(".stored")
        see("outcome.print")
        yield "stored"
        click("#leave")
        press("settings.back")
        press("settings.close")
        click("#power")
        yield "power"
        press("settings.power")
        expect(page.locator(".notice")).to_have_text(words["settings.powering_off"])
        assert host.powered_off
        yield "shutting-down"

    murmur = simulate(9, murmur=0.8, seed=1).samples
    ours = VirtualStethoscope([], needs_pairing=True, passkey=123456)
    theirs = VirtualStethoscope([], name="Eko CORE 77", address="C0:00:00:00:00:02", rssi_dbm=-85)
    with ExitStack() as parts:
        host = parts.enter_context(stand_in_host())
        host.time_s = datetime.fromisoformat("2027-01-31T08:30Z").timestamp()
        host.routers += [Router(b"Clinic"), Router(b"Ministry", 40, "enterprise")]
        plug_in_enrolment(host, folder, "k1", "mqtts://hearts.example.org:8883")
        printer = parts.enter_context(ReceiptPrinter(folder))
        parts.enter_context(mock.patch.object(receipt, "ANSWER_S", 60))
        parts.enter_context(bluez(ours, theirs, address=host.address))
        parts.enter_context(mock.patch.object(scan, "SCAN_S", 0.6))
        parts.enter_context(mock.patch.dict(UNATTENDED_S, last_look=999))
        (state := folder / "state").mkdir()
        (state / "page-settings.json").write_text(
            '{"choices": {"keep_audio": {"audio.keep": true}}}'
        )
        options = {
            "page": True,
            "is_new": True,
            "exam": {"site_s": 8},
            "audio": {"send": "referrals"},
        }
        bench = parts.enter_context(running_kiosk(state, models, **options))
        page.goto(bench.url)
        for part in (first_start, settings, exam, noisy_exam, urgent_exam, recent):
            yield from part()

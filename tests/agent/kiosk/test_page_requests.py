"""What the settings and the first start do, asked over the page's socket."""

import csv
import re
import shutil
import socket
from pathlib import Path

import pytest

from hsagent.kiosk.enrolment import find_enrolments, install_enrolment
from hsagent.kiosk.page import session as page_session
from hsagent.kiosk.page.setup import SetupRequests
from hsagent.settings import Settings, load_settings
from hsagent.settings.page import PageSettings
from hsagent.ui.refusal import Refusal
from hsbridge.ble import scan
from hsbridge.stream import LinkChange
from tests.support.bluez import bluez
from tests.support.host import Volume, stand_in_host
from tests.support.kiosk import PageSocket, Program, Refused, chest, running_kiosk
from tests.support.mosquitto import Mosquitto
from tests.support.printers import ReceiptPrinter, qr_texts
from tests.support.screens import plug_in_enrolment
from tests.support.stethoscope import VirtualStethoscope, littmann_notifications

FOR_ANYONE = {"has_pin", "unlock", "lock", "site_sound", "reference_used"}
FOR_ANYONE |= {"print_slip", "power_off"}
FOR_A_FIRST_START = {"settings", "set_language", "stethoscopes", "choose_stethoscope"}


@pytest.fixture(autouse=True)
def host():
    """No test here can reach this computer's own services."""
    with stand_in_host() as host:
        yield host


@pytest.fixture
def bench(state):
    with running_kiosk(state, ["cad"], page=True, exam={"site_s": 8}) as bench:
        yield bench


@pytest.fixture
def staff(bench):
    with PageSocket(bench.url) as page:
        page.ask("set_pin", pin="2468")
        yield page


def open_to(page, bench):
    """The requests that get past the PIN. A spare argument then stops them from doing anything."""
    setup = SetupRequests(bench.kiosk, PageSettings(bench.kiosk.settings))
    names = set()
    for name in page_session.PageSession(setup, None).handlers:
        with pytest.raises(Refused, match=r"^(locked|fixed|bad_request)") as caught:
            page.ask(name, spare=0)
        names |= {name} if "bad_request" in str(caught.value) else set()
    return names - {"set_pin"}


def test_the_pin_unlocks_only_the_page_that_gave_it(bench, staff):
    with PageSocket(bench.url) as other:
        assert open_to(other, bench) == FOR_ANYONE
        for request, code in [("unlock", "pin_wrong"), ("set_pin", "locked")]:
            with pytest.raises(Refused, match=code):
                other.ask(request, pin="1111")
        assert open_to(other, bench) == FOR_ANYONE
        other.ask("unlock", pin="2468")
        assert {"recent_exams", "print_stored_slip", "set_clock"} < open_to(other, bench)


@pytest.mark.parametrize("event", ["closed", "exam", "time"])
def test_it_locks_again(bench, staff, monkeypatch, event):
    if event == "closed":
        staff.ask("lock")
    elif event == "exam":
        bench.tap("start", age_group="adult")
        bench.tap("stop")
    else:
        monkeypatch.setattr(page_session, "UNLOCKED_S", 0)
    assert open_to(staff, bench) == FOR_ANYONE


def test_the_first_start_opens_only_its_own_steps_and_outlasts_a_power_cut(state):
    for is_new in (True, False):
        with (
            running_kiosk(state, ["cad"], page=True, is_new=is_new) as bench,
            PageSocket(bench.url) as page,
        ):
            assert page.state()["first_start"]
            assert open_to(page, bench) == FOR_ANYONE | FOR_A_FIRST_START | {"finish_first_start"}
            if not is_new:
                page.ask("finish_first_start")
                assert open_to(page, bench) == FOR_ANYONE
    assert PageSettings(bench.kiosk.settings).first_start == "done"


@pytest.mark.parametrize(
    "tables",
    [
        {"device": "simulator"},
        {"device": "file:a.wav"},
        {"source": {"replay": "raw"}},
        {"source": {"pin": "C0:00:00:00:00:01"}},
    ],
)
def test_a_kiosk_with_no_stethoscope_to_choose_has_no_first_start(state, tables):
    with (
        running_kiosk(state, ["cad"], page=True, is_new=True, **tables) as bench,
        PageSocket(bench.url) as page,
    ):
        assert not page.state()["first_start"]
        page.ask("set_pin", pin="2468")
        assert page.ask("settings")["fixed"] == ["stethoscope"]


def test_what_the_configuration_sets_is_refused_on_the_page(state, host):
    ui = {"language": "es", "clinic": "North", "host_controls": False}
    with running_kiosk(state, ["cad"], page=True, ui=ui) as bench, PageSocket(bench.url) as page:
        page.ask("set_pin", pin="2468")
        assert page.ask("settings")["fixed"] == ["language", "clinic"]
        for request, arguments in [("set_language", {"language": "fr"}), ("power_off", {})]:
            with pytest.raises(Refused, match="fixed"):
                page.ask(request, **arguments)
        assert (page.state()["language"], host.powered_off) == ("es", False)


def test_a_chosen_stethoscope_is_paired_pinned_and_used_at_once(bench, staff, host, monkeypatch):
    monkeypatch.setattr(scan, "SCAN_S", 0.6)
    sound, address = littmann_notifications(chest(70)), "C0:00:00:00:00:02"
    neighbours = VirtualStethoscope(sound, rssi_dbm=-30)
    ours = VirtualStethoscope(sound, address=address, needs_pairing=True, passkey=123456)
    choice = {"device": "littmann", "pin": address}
    with bluez(neighbours, ours, address=host.address) as radio:
        assert [each["pin"] for each in staff.ask("stethoscopes")][:2] == [
            neighbours.address,
            address,
        ]
        for passkey, code in [(None, "passkey_needed"), ("654321", "pairing_failed")]:
            with pytest.raises(Refused, match=code):
                staff.ask("choose_stethoscope", **choice, passkey=passkey)
        assert staff.ask("settings")["stethoscope"] is None
        staff.ask("choose_stethoscope", **choice, passkey="123456")
        staff.state(lambda state: state["live"])
        with bench.kiosk.source.released():
            bench.kiosk.stop()
    assert (neighbours.connections, radio.bonds, ours.writes) == (0, {address}, [])
    assert load_settings(None, {"state_dir": bench.kiosk.settings.state_dir}).source.pin == address


def test_sound_is_kept_once_asked_for_and_is_then_behind_the_pin(bench, staff):
    assert not staff.state()["asks_consent"]
    staff.ask("keep_audio", keep=True)
    staff.state(lambda state: state["asks_consent"])
    bench.tap("start", age_group="adult", reference="A 17", consent=True)
    bench.feed(chest(9))
    heard = staff.ask("site_sound", result_id=bench.results[0].id)
    bench.tap("stop")
    bench.tap("done")
    assert [staff.ask("reference_used", reference=r) for r in (" a  17", "A 1")] == [True, False]
    with pytest.raises(Refused, match="locked"):
        staff.ask("site_sound", result_id=bench.results[0].id)
    staff.ask("unlock", pin="2468")
    assert staff.ask("kept_sound", result_id=bench.results[0].id) == heard


def test_a_date_set_by_hand_is_trusted_and_shut_down_reaches_logind(bench, staff, host):
    with pytest.raises(Refused, match="bad_date"):
        staff.ask("set_clock", zone="UTC", local="2027-02-30T09:30")
    staff.ask("set_clock", zone="UTC", local="2027-03-01T09:30")
    assert (host.time_s, bench.delivery.state().clock_trusted) == (1803893400, True)
    staff.ask("power_off")
    assert host.powered_off


def test_shutting_down_needs_no_pin_but_waits_for_the_exam(bench, host):
    with PageSocket(bench.url) as page:
        bench.tap("start", age_group="adult")
        with pytest.raises(Refused, match="locked"):
            page.ask("power_off")
        bench.tap("stop")
        page.ask("power_off")
    assert host.powered_off


def test_a_chosen_printer_prints_the_exam_in_hand_and_others_only_with_the_pin(
    bench, staff, tmp_path, state
):
    with ReceiptPrinter(tmp_path) as printer:
        with pytest.raises(Refused, match="printer_missing"):
            staff.ask("choose_printer", device=f"usb:{printer.path}")  # Only what it listed.
        staff.ask("choose_printer", device=staff.ask("printers")[0], paper_mm=80)
        bench.tap("start", age_group="adult", danger_signs=["fainting"])
        bench.tap("stop")
        exam = bench.controller.report
        staff.ask("print_slip", exam_id=exam.id)
        assert (printer.slip().width, qr_texts(printer.slip())) == (576, [exam.code])
        bench.tap("done")
        for request in ("print_slip", "print_stored_slip"):
            with pytest.raises(Refused, match="locked"):
                staff.ask(request, exam_id=exam.id)
        staff.ask("unlock", pin="2468")
        bench.delivery._storage.eraser.erase([exam.id])
        with pytest.raises(Refused, match="exam_gone"):
            staff.ask("print_stored_slip", exam_id=exam.id)
    saved = load_settings(None, {"state_dir": state}).printer
    assert (saved.device, saved.paper_mm) == ("usb:EPSON TM-T20", 80)


def test_the_checks_go_by_the_running_kiosk(bench, staff, host):
    bench.feed(LinkChange("fault", "it wants to pair", "pairing_needed"))
    bench.delivery._problems.report("model_unusable", "a rolled-out model is torn")
    with bluez(address=host.address):
        codes = {check["part"]: check["code"] for check in staff.ask("checks")}
    wanted = {"device": "pairing_needed", "models": "models_failed", "broker": "broker_none"}
    assert codes.items() > wanted.items()


def test_an_export_reaches_the_stick_and_replaces_nothing(bench, staff, host, tmp_path):
    with pytest.raises(Refused, match="usb_missing"):
        staff.ask("export")
    bench.tap("start", age_group="adult", reference="Zoë", danger_signs=["fainting"])
    bench.tap("stop")
    bench.tap("done")
    staff.ask("unlock", pin="2468")
    host.volumes.append(stick := Volume(tmp_path / "stick"))
    with pytest.raises(Refused, match="usb_unwritable"):
        staff.ask("export")
    stick.folder.mkdir()
    first, second = staff.ask("export"), staff.ask("export")
    assert {path.name for path in stick.folder.iterdir()} == {first["name"], second["name"]}
    with (stick.folder / second["name"]).open(encoding="utf-8-sig") as file:
        assert [(r["reference"], r["outcome"]) for r in csv.DictReader(file)] == [("Zoë", "refer")]
    assert (first["name"] != second["name"], second["count"], stick.mounted_at) == (True, 1, [])


def test_an_upgraded_kiosk_joins_a_fleet_from_a_stick_and_sends_its_backlog(tmp_path, host):
    state, tls = tmp_path / "state", tmp_path / "tls"
    shutil.copytree(Path(__file__).parents[1] / "released/version-1/state", state)
    files = f"cafile {tls}/ca.crt\ncertfile {tls}/broker.crt\nkeyfile {tls}/broker.key\n"
    broker = Mosquitto(
        tmp_path / "broker", files + "require_certificate true\nallow_anonymous true"
    )
    stick = plug_in_enrolment(host, tmp_path, "north-1", f"mqtts://127.0.0.1:{broker.port}")
    options = ("run", "--ui", "--port", 0, "--state-dir", state, "--model", "cad")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(notify := host.address.partition("=")[2].partition(",")[0] + "-notify")
        try:
            broker.start()
            with Program(tmp_path, *options, NOTIFY_SOCKET=notify) as agent:
                with PageSocket(url := agent.page_url()) as page:
                    assert page.state()["backlog"] and not page.state()["first_start"]
                    page.tap("done")  # It opens on the exam that the upgrade interrupted.
                    page.state(lambda now: now["stage"] == "home")
                    page.ask("set_pin", pin="2468")
                    (found,) = page.ask("enrolments")
                    page.ask("join_fleet", folder=found["folder"], kiosk="north-1")
                shutil.rmtree(stick)
                agent.wait_for(lambda: agent.stderr.count(url) == 2, "the page again")
                with PageSocket(url) as page:
                    now = page.state(lambda now: now["network"] == "online" and not now["backlog"])
        finally:
            broker.kill()
        # Told of a stop at the restart, systemd would have killed it.
        assert [systemd.recv(99) for _ in range(2)] == [b"READY=1"] * 2
    assert (now["kiosk"], agent.process.returncode) == ("north-1", 0)
    settings = load_settings(None, {"state_dir": state})
    assert (settings.kiosk, settings.broker.key_file.stat().st_mode & 0o777) == ("north-1", 0o600)


@pytest.mark.parametrize(
    ("file", "old", "new", "cause"),
    [
        ("enrolment.toml", '"kiosk.key"', '"../../tls/ca.key"', "own folder"),
        ("enrolment.toml", '"ca.crt"', '"lost.crt"', "lost.crt must be a file"),
        ("enrolment.toml", "version = 1", 'models = ["mine"]', "models"),
        ("enrolment.toml", "version = 1", "version = 2", "version"),
        ("enrolment.toml", '"north-1"', "north-1", "not valid TOML"),
        ("kiosk.key", "PRIVATE", "TORN", "PEM"),
    ],
)
def test_a_faulty_enrolment_is_named_and_changes_nothing(tmp_path, host, file, old, new, cause):
    stick = plug_in_enrolment(host, tmp_path, "north-1")
    chosen = PageSettings(Settings(state_dir=tmp_path))
    for _ in range(2):
        install_enrolment(*find_enrolments(stick), chosen)
    before = chosen.current
    path = stick / "enrolment" / file
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(Refusal, match=re.escape(cause)):
        install_enrolment(*find_enrolments(stick), chosen)
    assert PageSettings(before).current.broker == before.broker
    assert list((tmp_path / "enrolment").iterdir()) == [before.broker.key_file.parent]

"""Who is told of what, once, through real SMTP and HTTP servers."""

import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from functools import partial
from types import SimpleNamespace

import pytest
from sqlalchemy import update

from hsagent.exam.slip_code import code_for
from hsdashboard.alerts import destinations, dispatch, referrals
from hsdashboard.store import alert_tables, districts, programme
from hsdashboard.store.clinical_tables import access_log
from hsdashboard.store.tables import kiosks, now, records
from tests.dashboard.gateways import mail_server, webhook
from tests.dashboard.pages import Form, review, user, words
from tests.dashboard.support import (
    danger_notice,
    deliver,
    exam,
    finding,
    health,
    hsdashboard,
    in_threads,
    only,
    result,
    rows,
    submit,
)
from tests.support.mosquitto import wait_until

SITE = "https://fleet.test"


def ago(**span):
    return now() - timedelta(**span)


def urgent(seq=1, kiosk="k1", **more):
    pain = {"danger_signs": ["chest_pain"], "urgent": True, "referred_by": ["danger_sign"]}
    return exam(seq, kiosk, id=f"e{seq}", **{"code": code_for(f"e{seq}")} | pain | more)


@pytest.fixture
def hook(engine):
    def add(name, audience="clinicians", limit=()):
        with engine.begin() as connection:
            destinations.add(connection, name, audience, limit, f"{server.url}/{name}")

    with engine.begin() as connection:
        programme.set_alert_settings(
            connection, programme.AlertSettings(address=SITE, digest_hour=0)
        )
    with webhook() as server:
        server.add = add
        yield server


def send_all(engine, troubles=None):
    while due := dispatch.with_something_due(engine, troubles or {}):
        for destination in due:
            dispatch.send_next(engine, destination, troubles or {})


def change(engine, table, **values):
    with engine.begin() as connection:
        connection.execute(update(table).values(values))


def test_an_urgent_referral_reaches_its_own_district_and_says_nothing_of_the_person(engine, hook):
    person = {"reference": "Amina K", "age_years": 57, "sex": "female"}
    deliver(engine, urgent(1, **person), urgent(2, "k2", code="call 555 0100"))
    deliver(engine, urgent(3, simulated=True), danger_notice("n", simulated=True))
    deliver(engine, result(4, practice=True, findings={"murmur": finding(True)}))
    with engine.begin() as connection:
        districts.place_kiosks(connection, ["k1"], "north")
    hook.add("north", limit=["North"]), hook.add("south", limit=["south"]), hook.add("all")
    send_all(engine)
    line = f"Slip {code_for('e1')} at k1: {SITE}/records/k1/e1"
    other = f"No slip code at k2: {SITE}/records/k2/e2"
    assert hook.got == {
        "north": [f"Heart screening: 1 urgent referral\n{line}"],
        "all": [f"Heart screening: 2 urgent referrals\n{other}\n{line}"],
    }


@pytest.mark.parametrize("final_kiosk", ["k1", "renamed"])
@only("sqlite")
def test_a_danger_notice_alerts_at_once_and_its_exam_does_not_again(engine, hook, final_kiosk):
    hook.add("a")
    deliver(engine, danger_notice("e1"))
    send_all(engine)
    assert len(hook.got["a"]) == 1
    deliver(engine, urgent(1, final_kiosk, recorded_as="k1"))
    send_all(engine)
    assert len(hook.got["a"]) == 1


def test_two_workers_a_resend_and_a_restore_repeat_nothing(engine, database, hook, tmp_path):
    hook.add("a")
    deliver(engine, first := urgent(1))
    hsdashboard("backup", tmp_path / "b.zip", "--database", database)
    deliver(engine, second := urgent(2))
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(send_all, [engine] * 4))
    deliver(engine, first, second), send_all(engine)
    options = "--replace", "--database", database, "--authority", tmp_path / "tls"
    hsdashboard("restore", tmp_path / "b.zip", *options)
    deliver(engine, first, second), send_all(engine)
    assert [text.split("\n")[0] for text in hook.got["a"]] == [
        "Heart screening: 2 urgent referrals"
    ]


def test_a_months_backlog_makes_one_message_and_holds_up_no_fresh_referral(engine, hook):
    hook.add("a"), hook.add("chief", "escalation")
    send_all(engine)  # Today's digest, which has nothing to say.
    for n in range(1, 31):
        deliver(engine, urgent(n, recorded_at=ago(days=32 - n).isoformat()))
        send_all(engine)
    assert hook.got == {}
    change(engine, records, received_at=ago(seconds=11))
    send_all(engine)
    (text,) = hook.got["a"]
    assert text.count("Slip") == 10 and text.endswith(f"And 20 more: {SITE}/referrals?due=urgent")

    old = ago(days=3).isoformat()
    deliver(engine, urgent(31), at=ago(seconds=41))
    deliver(engine, result(32, recorded_at=old))  # More is still arriving.
    send_all(engine)
    assert "records/k1/e31" in hook.got["a"][1]

    deliver(engine, urgent(33, recorded_at=old), at=ago(minutes=31))
    send_all(engine)
    assert [text.count("31 urgent referrals") for text in hook.got["chief"]] == [1]


def test_others_are_told_of_an_urgent_referral_that_no_clinician_opens(engine, admin, hook):
    hook.add("chief", "escalation")
    deliver(
        engine,
        *(urgent(n, recorded_at=ago(minutes=32).isoformat()) for n in (1, 2, 3)),
        at=ago(minutes=31),
    )
    deliver(engine, urgent(4), at=ago(minutes=29))
    user(engine, "bo").get("/records/k1/e1")
    user(engine, "vi", "viewer").get("/records/k1/e2")
    submit(admin, "/records/k1/e3/erase", sure="true")
    send_all(engine), send_all(engine)
    line = f"Slip {code_for('e2')} at k1: {SITE}/records/k1/e2"
    assert hook.got == {"chief": [f"Heart screening: nobody has opened 1 urgent referral\n{line}"]}


def test_the_rest_and_the_overdue_come_once_a_day_at_the_programmes_hour(
    engine, database, admin, hook, monkeypatch
):
    def send_at(days, utc_hour):
        moment = (start + timedelta(days=days)).replace(hour=utc_hour)
        for module in (referrals, programme):
            monkeypatch.setattr(module, "now", lambda: moment)
        send_all(engine)
        return hook.got.pop("a", [])

    start = now()
    hsdashboard("timezone", "Africa/Nairobi", "--database", database)
    Form(admin, "/alerts", "/settings").send(digest_hour=8)
    hook.add("a")
    deliver(engine, exam(1, id="new"), exam(2, id="late", recorded_at=ago(days=20).isoformat()))
    deliver(engine, exam(3, id="closed"), exam(4, simulated=True), exam(5, outcome="nothing_found"))
    review(admin, "k1/late", note="Phoned"), review(admin, "k1/closed", state="confirmed")
    assert send_at(0, 4) == []
    assert send_at(0, 5) == [
        "Heart screening: 1 new referral and 1 overdue referral\n"
        f"1 new referral:\nNo slip code at k1: {SITE}/records/k1/new\n\n"
        f"1 overdue referral:\nNo slip code at k1: {SITE}/records/k1/late"
    ]
    assert send_at(0, 20) == []
    assert [text.split("\n")[0] for text in send_at(1, 6)] == [
        "Heart screening: 1 overdue referral"
    ]
    review(admin, "k1/late", state="did_not_attend")
    assert send_at(2, 6) == []


def test_administrators_hear_once_of_a_silent_a_noisy_and_an_unusual_kiosk(engine, hook):
    hook.add("admins", "administrators"), hook.add("elsewhere", "administrators", ["south"])
    for kiosk in ("silent", "retired", "made-up"):
        deliver(engine, health(0, kiosk, simulated=kiosk == "made-up"), at=ago(hours=73))
    with engine.begin() as connection:
        connection.execute(update(kiosks).filter_by(id="retired").values(retired_at=now()))
    deliver(engine, *(result(n, "noisy", too_noisy=True, noise="fan") for n in range(1, 13)))
    for kiosk, referred in {"a": 2, "b": 3, "c": 2, "d": 3, "odd": 30}.items():
        outcomes = ["refer"] * referred + ["nothing_found"] * (40 - referred)
        deliver(engine, *(exam(n, kiosk, outcome) for n, outcome in enumerate(outcomes, 1)))
    for _ in range(2):
        send_all(engine, dispatch.check_kiosks(engine))
        change(engine, alert_tables.alerts_sent, at=ago(days=8))
    assert list(hook.got) == ["admins"]
    ((title, noisy, rate, silent),) = (text.split("\n") for text in hook.got.pop("admins"))
    assert title == "Heart screening: 3 kiosks to check"
    assert noisy.startswith("noisy was too noisy in 12 of 12 recordings in 7 days. Switch off fans")
    assert rate == f"odd has an unusually high referral rate. {SITE}/kiosks/odd"
    assert silent.startswith("silent has been silent since")

    deliver(engine, health(0, "silent"), at=ago(hours=72, minutes=30))  # Back, and gone again.
    send_all(engine, dispatch.check_kiosks(engine))
    assert "1 kiosk to check\nsilent" in hook.got["admins"][0]


def test_an_alert_outlasts_a_gateway_that_is_down_and_a_process_that_died(engine, admin, hook):
    hook.add("a")
    hook.status = 503
    deliver(engine, urgent())
    send_all(engine)
    assert "Alerts are not reaching a." in words(admin.get("/referrals"))
    assert "Failing" in admin.get("/alerts").text and "503" in admin.get("/alerts").text
    assert "hsdashboard_failing_destinations 1.0" in admin.get("/metrics").text
    hook.status = 200
    change(engine, alert_tables.destinations, busy_until=now() + dispatch.CLAIM)  # It died sending.
    send_all(engine)
    assert hook.got == {}
    change(engine, alert_tables.destinations, busy_until=now())
    send_all(engine)
    assert len(hook.got["a"]) == 1 and "not reaching" not in admin.get("/referrals").text


@only("sqlite")
def test_a_gateway_that_hangs_delays_no_other(engine, hook, monkeypatch):
    monkeypatch.setattr(dispatch, "ROUND_S", 0.02)
    release = threading.Event()
    hook.before_answering = lambda path: path == "/slow" and release.wait(90)
    with engine.begin() as connection:
        destinations.add(connection, "slow", "clinicians", (), f"{hook.url}/slow?rto=90")
    hook.add("quick")
    with in_threads(SimpleNamespace(run=partial(dispatch.send_alerts, engine))):
        for n in (1, 2):
            deliver(engine, urgent(n))
            wait_until(lambda n=n: len(hook.got.get("quick", [])) == n)
        assert "slow" not in hook.got
        release.set()
        wait_until(lambda: "e2" in "".join(hook.got.get("slow", [])))
    assert "".join(hook.got["slow"]).count("/e1") == 1


@only("sqlite")
def test_an_administrator_adds_tests_and_removes_a_destination_and_never_sees_its_secret(
    engine, admin, caplog
):
    with mail_server() as box:
        adding = Form(admin, "/alerts", "/alerts")
        pages = [adding.send(name="On call <b>", url=box.url)]
        pages.append(Form(admin, "/alerts", "/test").send())
        assert "took the test" in pages[-1].text and "Working" in pages[-1].text
        assert (box.got[0]["To"], box.got[0]["Subject"]) == (
            "on-call@clinic.test",
            "Heart screening: a test",
        )
        assert "http://testserver" in box.got[0].get_body(["plain"]).get_content()
        assert adding.send(name="Twice", url=box.url).status_code == 400
        Form(admin, "/alerts", "/test").send("/alerts/remove")

        pages.append(adding.send(name="Mistyped", url=box.url.replace("-word", "-ward")))
        pages.append(Form(admin, "/alerts", "/test").send())
        assert "did not reach Mistyped" in pages[-1].text and len(box.got) == 1
    for url, cause in {
        "s3cret": "Apprise can't use that URL",
        "nosuch://s3cret@127.0.0.1": "Apprise can't use that URL",
        "json://127.0.0.1/s3cret json://127.0.0.1/b": "one URL",
        "json://127.0.0.1/s3cret" + "x" * 2000: "one URL",
        "json://127.0.0.1/s3cret?template=/a/file": "a file on the server",
    }.items():
        pages.append(adding.send(name="Bad", url=url))
        assert pages[-1].status_code == 400 and cause in words(pages[-1])
    pages.append(adding.send(name=box.url, url="On call"))  # The two fields mixed up.
    shown = "".join(page.text for page in pages) + caplog.text + repr(rows(engine, access_log))
    assert "s3cret" not in shown and "<b>" not in pages[0].text


@only("sqlite")
@pytest.mark.parametrize(
    "typed",
    [
        {"time_zone": "Mars/Olympus"},
        {"time_zone": "../x"},
        {"digest_hour": "24"},
        {"address": "fleet.test"},
    ],
)
def test_a_bad_setting_is_refused_and_saves_nothing(admin, typed):
    before = Form(admin, "/alerts", "/settings")
    assert before.send(silent_after_h=5, **typed).status_code == 400
    assert Form(admin, "/alerts", "/settings").fields == before.fields

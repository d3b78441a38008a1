"""The pages' content, on both databases. test_browser.py has what needs a browser."""

import html
import re
from datetime import timedelta

import pytest

from hsdashboard.ingest import clones
from hsdashboard.ingest.parsing import Arrival
from hsdashboard.store.kiosks import set_revoked
from hsdashboard.store.tables import commands, kiosks, now, packages, records, reviews
from tests.dashboard.pages import Form, listed, words
from tests.dashboard.support import (
    clock,
    deliver,
    exam,
    finding,
    health,
    only,
    package_bytes,
    result,
    rows,
    status,
    submit,
)


def test_every_link_works_on_an_empty_dashboard_and_on_a_full_one(engine, admin):
    def crawl():
        queue, seen = ["/"], {"/"}
        for path in queue:
            page = admin.get(path)
            assert page.status_code == 200, path
            for link in map(html.unescape, re.findall(r'href="(/[^"]*)"', page.text)):
                shape = re.sub(r"=[^&]*", "", link)
                if shape not in seen and link.count("&") < 2:
                    seen.add(shape), queue.append(link)
        return seen

    crawl()
    deliver(engine, exam(1, id="e"), result(3, id="r", exam_id="e", site="aortic"), health(3))
    deliver(engine, status("offline", "k2"), Arrival("hsagent/v1/k1/exam", b""))
    submit(admin, "/models/upload", {"package": package_bytes()})
    submit(admin, "/models/1/send", kiosks="*")
    assert {"/records/k1/r", "/kiosks/k2", "/models/1", "/set-aside/1"} <= crawl()


def test_the_fleet_filters_and_pages(engine, admin):
    deliver(engine, *(status("online", f"k{number:02}") for number in range(60)))
    deliver(
        engine,
        status("offline", "k03"),
        result(4, "k04"),
        health(kiosk="k05", last_seq=7, backlog=7, models={"cad": "cad@77"}),
        health(kiosk="k06", problems={"disk_full": "The card is full."}),
    )
    for show, kiosk in {
        "offline": "k03",
        "gaps": "k04",
        "backlog": "k05",
        "problems": "k06",
    }.items():
        assert listed(admin.get(f"/?show={show}")) == [kiosk]
    assert listed(admin.get("/?search=K59")) == ["k59"]
    assert listed(admin.get("/?search=%25")) == listed(admin.get("/?search=%00")) == []
    first = admin.get("/")
    assert "cad@77" in first.text
    second = admin.get(re.search(r'rel="next" href="([^"]+)"', first.text)[1])
    assert listed(first) + listed(second) == [f"k{number:02}" for number in range(60)]


def test_a_retired_kiosk_leaves_the_fleet_until_it_is_heard_from(engine, admin):
    deliver(engine, exam(5, id="e"), status("offline"), status("online", "k2"))
    submit(admin, "/kiosks/k1/retire")
    deliver(engine, status("offline"), retained=True)
    assert listed(admin.get("/")) == ["k2"]
    assert "0 of 1 Kiosks offline" in words(admin.get("/"))
    assert listed(admin.get("/?show=retired")) == ["k1"]
    assert listed(admin.get("/referrals")) == ["e"]
    deliver(engine, status("online"))
    assert listed(admin.get("/")) == ["k1", "k2"]


@only("sqlite")
def test_a_kiosk_that_has_come_back_is_not_retired_from_a_stale_page(engine, admin):
    deliver(engine, status("offline"))
    stale = Form(admin, "/kiosks/k1", "/retire")
    deliver(engine, status("online"), status("offline"))
    assert (stale.send().status_code, rows(engine, kiosks)[0].retired_at) == (409, None)
    assert "Retired" in Form(admin, "/kiosks/k1", "/retire").send().text


def test_a_revoked_kiosk_shows_as_revoked_and_not_as_offline(engine, admin):
    deliver(engine, status("online"), status("offline", "k2"))
    with engine.begin() as connection:
        set_revoked(connection, "k1", True)
    page = words(admin.get("/"))
    assert ("k1 Revoked" in page, "1 of 2 Kiosks offline" in page) == (True, True)
    assert (listed(admin.get("/?show=offline")), listed(admin.get("/?show=revoked"))) == (
        ["k2"],
        ["k1"],
    )
    assert "certificate was withdrawn" in admin.get("/kiosks/k1").text


@only("sqlite")
def test_one_id_on_two_boards_is_flagged_with_what_to_do(engine, admin):
    for turn, board in enumerate("abab"):
        deliver(engine, health(board=board, series=board, clock=clock(100 + turn, boot_id=board)))
    assert "1 kiosk ID is in use on two boards" in words(admin.get("/"))
    assert listed(admin.get("/?show=cloned")) == ["k1"]
    assert clones.ADVICE in words(admin.get("/kiosks/k1"))
    form = Form(admin, "/kiosks/k1", "/mended")
    assert "two boards" not in form.send().text
    assert form.send().status_code == 409


def test_simulated_referrals_are_kept_apart(engine, admin):
    deliver(engine, exam(1, id="real"), *(exam(n, simulated=True) for n in (2, 3)))
    deliver(engine, exam(4, outcome="nothing_found"))  # With a positive research finding.
    assert listed(admin.get("/referrals")) == ["real"]
    assert " 1 Referrals to review" in words(admin.get("/"))
    assert "1 of 2 people assessed were referred" in words(admin.get("/trends"))
    assert " 2 Simulated referrals to review" in words(admin.get("/?simulated=true"))
    assert "CAD" not in words(admin.get("/exams"))


@only("sqlite")
def test_a_referral_from_a_watched_folder_is_listed_by_its_file(engine, admin):
    deliver(engine, result(recording="P-17.wav", findings={"murmur": finding(True)}))
    assert "P-17.wav" in admin.get("/referrals").text
    assert "P-17.wav" in admin.get("/api/referrals.csv").text


@only("sqlite")
def test_an_exam_that_could_not_be_assessed_rules_nothing_out(engine, admin):
    thin = exam(id="e", outcome="could_not_assess", findings={"murmur": finding()})
    deliver(engine, thin)
    assert "Could not assess \N{EN DASH}" in words(admin.get("/exams"))
    whole, by_site = words(admin.get("/records/k1/e")).split("By site")
    assert ("0.10 inconclusive" in whole, "0.10 negative" in by_site) == (True, True)
    resources = [entry["resource"] for entry in admin.get("/api/exams/k1/e/fhir").json()["entry"]]
    (overall,) = (r for r in resources if "valueCodeableConcept" in r and "bodySite" not in r)
    assert overall["valueCodeableConcept"]["coding"][0]["code"] == "inconclusive"


def test_reviews_are_kept_with_their_author_and_outlive_a_repeat(engine, admin):
    referred = exam(1, id="e")
    deliver(engine, referred, exam(2, id="well", outcome="nothing_found"))
    submit(admin, "/records/k1/e/review", state="reviewed", note="Echo booked\0")
    submit(admin, "/records/k1/e/review", state="confirmed")
    deliver(engine, referred)
    assert submit(admin, "/records/k1/well/review", state="new").status_code == 400
    assert submit(admin, "/records/k1/e/review", state="cured").status_code == 422

    assert [row.review for row in rows(engine, records)] == ["confirmed", None]
    history = [(row.user_name, row.state) for row in rows(engine, reviews)]
    assert history == [("ada", "reviewed"), ("ada", "confirmed")]


def test_the_counts_above_the_referrals_follow_the_filters(engine, admin):
    old = exam(3, reference="P-1", recorded_at="2024-01-05T09:30:00Z")
    deliver(engine, exam(1, id="e"), exam(2), old, exam(1, "k2"), exam(4, simulated=True))
    submit(admin, "/records/k1/e/review", state="confirmed")
    for query, counts in {
        "": (3, 1),
        "kiosk=k2": (1, 0),
        "kiosk=k1&review=confirmed": (2, 1),
        "until=2024-12-31": (1, 0),
        "reference=p-1": (1, 0),
    }.items():
        tiles = "{} To review 0 Awaiting outcome {} Condition confirmed".format(*counts)
        assert tiles in words(admin.get(f"/referrals?{query}")), query


def test_a_person_who_was_recorded_and_then_examined_can_be_counted_once(engine, admin):
    def lone(seq, minutes_ago):
        when = (now() - timedelta(minutes=minutes_ago)).isoformat()
        return result(seq, id=f"r{seq}", recorded_at=when, findings={"murmur": finding(True)})

    deliver(engine, lone(1, 120), lone(2, 5), exam(3, id="e"))
    assert 'href="/records/k1/e"' not in admin.get("/records/k1/r1").text
    assert 'href="/records/k1/e"' in admin.get("/records/k1/r2").text
    for state, people in [("repeat", 2), ("repeat", 2), ("reviewed", 3)]:
        submit(admin, "/records/k1/r2/review", state=state)
        assert f"{people} of {people} people assessed" in words(admin.get("/trends"))


@only("sqlite")
def test_an_online_kiosk_that_hears_no_stethoscope_says_so(engine, admin):
    deliver(engine, status("online"), health(device_state="connected"))
    assert "No stethoscope" not in admin.get("/").text
    deliver(engine, health(device_state="fault"))
    assert "No stethoscope" in admin.get("/").text


def test_trends_put_a_departing_kiosk_first(engine, admin):
    for kiosk, poor in {"a": 3, "b": 4, "c": 2, "z": 30}.items():
        signals = ["poor_signal"] * poor + ["ok"] * (40 - poor)
        deliver(engine, *(result(n + 1, kiosk, status=s) for n, s in enumerate(signals)))
    page = admin.get("/trends")
    assert listed(page) == ["z", "a", "b", "c"]
    assert re.findall(r"(\d+)% of 40 Unusually (\w+)", words(page)) == [("75", "high")]


@only("sqlite")
def test_a_gap_is_shown_and_can_be_asked_for_at_once(engine, admin):
    deliver(engine, result(1), result(5), result(7))
    assert "Missing: 2\N{EN DASH}4, 6." in words(admin.get("/kiosks/k1"))
    submit(admin, "/kiosks/k1/resend"), submit(admin, "/kiosks/k1/resend")
    (command,) = rows(engine, commands)
    assert '"ranges":[[2,4],[6,6]]' in command.body


def test_orders_for_models(engine, admin):
    deliver(engine, *(status("offline", kiosk) for kiosk in ("north-1", "north-2", "south-1")))
    assert "Not a model package" in submit(admin, "/models/upload", {"package": b"PK"}).text
    assert (
        "bytes in place" in submit(admin, "/models/upload", {"package": package_bytes()[:-1]}).text
    )
    for serial in (1, 2, 2):
        submit(admin, "/models/upload", {"package": package_bytes(serial)})
    assert len(rows(engine, packages)) == 2

    assert "No kiosk matches" in submit(admin, "/models/1/send", kiosks="south-1 west").text
    submit(admin, "/models/1/send", kiosks="north-*,\r\nnorth-1")
    submit(admin, "/models/1/send", kiosks="north-1")
    submit(admin, "/models/2/send", kiosks="north-2")
    assert [(row.kiosk, row.package, row.state) for row in rows(engine, commands)] == [
        ("north-1", 1, "waiting"),
        ("north-2", 1, "cancelled"),
        ("north-2", 2, "waiting"),
    ]
    assert "unfinished" in submit(admin, "/models/roll-back", label="murmur", kiosks="*").text
    submit(admin, "/models/1/stop"), submit(admin, "/commands/3/cancel")
    submit(admin, "/models/roll-back", label="murmur", kiosks="north-1")
    assert [row.action for row in rows(engine, commands) if row.due_at] == ["rollback"]


@only("sqlite")
@pytest.mark.parametrize(("use", "shown"), [("referral", "Nothing"), ("research", "\N{EN DASH}")])
def test_a_list_says_nothing_was_found_only_if_a_referral_model_listened(engine, admin, use, shown):
    deliver(engine, result(findings={"murmur": finding(use == "research", use)}))
    assert f"Usable {shown} 72 bpm" in words(admin.get("/results"))

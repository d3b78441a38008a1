"""The programme's report, against a count by hand of what was sent and recorded."""

import random
from collections import Counter
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from hsagent.errors import UserError
from hsdashboard.fleet import erasure
from hsdashboard.store import districts
from hsdashboard.store.clinical_tables import monthly
from hsdashboard.store.tables import daily, now
from tests.dashboard.pages import listed, table, user, words
from tests.dashboard.support import (
    clock,
    deliver,
    exam,
    finding,
    health,
    hsdashboard,
    only,
    result,
    rows,
    submit,
)

BANDS = {
    0: "0-4y",
    4: "0-4y",
    5: "5-14y",
    15: "15-17y",
    18: "18-39y",
    59: "40-59y",
    60: "60y+",
    None: "unknown",
}
DISTRICTS = {"k1": "north", "k2": "north", "k3": None}
PERIOD = "since=2026-01&until=2026-03"
DIMENSIONS = ("month", "district", "kiosk", "age_band", "sex")


def screen(engine, admin, seq, draw):
    """Screen one person near a month's end, and follow them up. Returns what they count as."""
    when = datetime(2026, draw.choice([2, 3]), 1, tzinfo=UTC) + timedelta(
        hours=draw.uniform(-14, 14)
    )
    kiosk, age, sex = map(draw.choice, (list(DISTRICTS), list(BANDS), ["female", "male", None]))
    sound = draw.choice(["refer", "nothing_found", "could_not_assess"])
    causes = ["model"] * (sound == "refer") + draw.choice([[], [], ["danger_sign"], ["rhythm"]])
    fields = {"age_years": age, "sex": sex, "referred_by": causes, "sound_outcome": sound}
    message = exam(seq, kiosk, "refer" if causes else sound, recorded_at=when.isoformat(), **fields)
    deliver(engine, message, message)
    counts = Counter(screened=1, assessed=sound != "could_not_assess", referred=bool(causes))
    counts.update(f"referred_by_{cause}" for cause in causes)
    path, seen_on = f"/records/{kiosk}/{message['id']}", None
    fate = draw.choice(["ill", "ill", "well", "absent", "repeat", "erased", "waiting"])
    if fate in ("ill", "well"):
        seen_on = when.date() + timedelta(days=draw.choice([2, 7, 8, 30, 31])) if causes else None
        found = ["cad", "congenital"] if fate == "ill" else ["none"]
        submit(admin, f"{path}/review", diagnosis=found, basis="echo", attended_on=seen_on or "")
        if causes and fate == "ill":
            counts.update(["confirmed", "confirmed_cad", "confirmed_congenital"])
    elif fate == "erased":
        with engine.begin() as connection:
            erasure.erase(connection, kiosk, message["id"], "ada")
    elif fate != "waiting":
        submit(admin, f"{path}/review", state="repeat" if fate == "repeat" else "did_not_attend")
        counts["did_not_attend"] = bool(causes)
    who = {
        "kiosk": kiosk,
        "district": DISTRICTS[kiosk],
        "age_band": BANDS[age],
        "sex": sex or "unknown",
    }
    return [] if fate in ("repeat", "erased") else [(when, seen_on, who, counts)]


def by_hand(people, zone, by):
    found = {}
    for when, seen_on, who, counts in people:
        day = when.astimezone(ZoneInfo(zone)).date()
        key = tuple((who | {"month": f"{day:%Y-%m}"})[name] for name in by)
        total = found.setdefault(key, Counter())
        total.update(counts)
        if seen_on:
            days = (seen_on - day).days
            total.update(attended=1, days_to_attend=days)
            total.update(attended_in_7_days=days <= 7, attended_in_30_days=days <= 30)
    return {key: +total for key, total in found.items()}


def test_the_totals_agree_with_a_count_by_hand_in_every_time_zone(engine, database, admin):
    draw, people = random.Random(3), []
    deliver(engine, exam(999, simulated=True, recorded_at="2026-02-10T00:00:00Z"))
    for round_, zone in enumerate(["UTC", "Pacific/Auckland", "America/Los_Angeles"]):
        hsdashboard("timezone", zone.lower(), "--database", database)
        for seq in range(1, 21):
            people += screen(engine, admin, 20 * round_ + seq, draw)
        with engine.begin() as connection:
            districts.place_kiosks(connection, ["k1", "k2"], "north")
        for by in [*([name] for name in DIMENSIONS), DIMENSIONS]:
            report = admin.get(f"/api/report?{PERIOD}&by=" + "&by=".join(by)).json()
            got = {tuple(map(row.pop, by)): +Counter(row) for row in report["rows"]}
            assert (got, report["time_zone"]) == (by_hand(people, zone, by), zone)

    total = by_hand(people, zone, [])[()]
    sheet = table(admin.get(f"/api/report.csv?{PERIOD}&by=kiosk"))
    assert sum(int(row["confirmed"]) for row in sheet) == total["confirmed"] > 0
    assert f"{total['screened']} Screened {total['assessed']} Assessed" in words(
        admin.get(f"/report?{PERIOD}")
    )
    women = by_hand(people, zone, ["district", "sex"])["north", "female"]["screened"]
    for client, query in (
        (admin, "&district=North"),
        (user(engine, "vi", "viewer", ["north"]), ""),
    ):
        page = words(client.get(f"/report?{PERIOD}&sex=female{query}"))
        assert f" {women} Screened" in page and "k3" not in page


@only("sqlite")
def test_a_person_is_an_exam_or_a_lone_answer_and_moves_with_their_corrected_time(engine, admin):
    wrong = {"recorded_at": "2026-01-10T00:00:00Z", "clock": clock(50, trusted=False)}
    deliver(engine, result(1, age_group="child", findings={"murmur": finding(True)}, **wrong))
    deliver(
        engine, result(2, exam_id="e"), result(3, practice=True), result(4, status="poor_signal")
    )
    deliver(engine, health(4))
    (row,) = admin.get("/api/report?since=2026-01&by=month&by=age_band").json()["rows"]
    assert (row["month"], row["age_band"], row["screened"]) == (f"{now():%Y-%m}", "child", 1)
    submit(admin, f"/records/k1/{listed(admin.get('/referrals'))[0]}/erase", sure="true")
    assert rows(engine, monthly) == [] and "Nobody was screened" in admin.get("/report").text


@only("sqlite")
def test_days_and_due_dates_follow_the_programmes_time_zone(engine, database, admin):
    deliver(engine, exam(id="e", recorded_at="2026-01-31T22:00:00Z"))
    hsdashboard("timezone", "Africa/Nairobi", "--database", database)
    assert admin.get("/api/exams").json()["exams"][0]["follow_up"]["due_on"] == "2026-02-15"
    assert listed(admin.get("/exams?since=2026-02-01")) == ["e"]
    assert listed(admin.get("/exams?until=2026-01-31")) == []
    assert {str(row.day): row.referred for row in rows(engine, daily) if row.assessed} == {
        "2026-02-01": 1
    }
    with pytest.raises(UserError, match="no time zone 'EAT'"):
        hsdashboard("timezone", "EAT", "--database", database)


@only("sqlite")
@pytest.mark.parametrize(
    "query",
    ["since=2026-13", "since=2026-03&until=2026-01", "since=2000-01", "by=age", "distrct=n"],
)
def test_a_bad_selection_is_refused(api, query):
    assert api.get(f"/api/report?{query}").status_code in (400, 422)

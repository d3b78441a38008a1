"""A danger sign that is heard of before its exam ends."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from hsagent.exam.slip_code import code_for
from hsdashboard.store.clinical_tables import model_answers, model_counts, monthly
from hsdashboard.store.tables import daily, kiosks, records, series, set_aside
from tests.dashboard.pages import listed, review, words
from tests.dashboard.support import danger_notice, deliver, exam, only, rows, submit

PAIN = {"danger_signs": ["chest_pain"], "urgent": True, "referred_by": ["model", "danger_sign"]}


def finished(kiosk="k1", exam_id="e", seq=1, **more):
    return exam(seq, kiosk, **{"id": exam_id, "code": code_for(exam_id), "reference": "P-1"} | more)


@pytest.mark.parametrize("kiosk", ["k1", "renamed"])
def test_a_notice_is_a_referral_at_once_and_its_exam_takes_it_over(engine, admin, kiosk):
    deliver(engine, notice := danger_notice("e", reference="P-1"))
    page = admin.get("/referrals", params={"search": code_for("e")})
    assert listed(page) == ["e"] and "Urgent Chest pain To review Exam under way" in words(page)
    review(
        admin, "k1/e", diagnosis="aortic_stenosis", basis="echo", reference="Q-2", note="Came in"
    )
    # No program gets a copy that it would keep in place of the exam, and nothing counts it.
    assert admin.get("/api/exams").json()["exams"] == []
    assert admin.get("/api/exams/k1/e/fhir").status_code == 404
    assert not any(rows(engine, t) for t in (series, daily, monthly, model_counts, set_aside))

    final = finished(kiosk, recorded_as="k1", **PAIN)
    (
        deliver(engine, final, final),
        deliver(engine, final, notice | {"clock": notice["clock"] | {"monotonic_s": 999}}),
    )
    (got,) = admin.get("/api/exams?reference=q-2").json()["exams"]
    assert (got["kiosk"], got["review"], len(got["sites"])) == (kiosk, "confirmed", 3)
    assert "Came in" in admin.get("/records/k1/e").text and len(rows(engine, records)) == 1
    (total,) = admin.get("/api/report").json()["rows"]
    assert (total["screened"], total["confirmed_aortic_stenosis"], total["urgent"]) == (1, 1, 1)
    assert [row.exams for row in rows(engine, model_counts)] == [1, 1]
    assert len(rows(engine, model_answers)) == 2
    assert not any(row.cloned_at for row in rows(engine, kiosks))


@only("sqlite")
@pytest.mark.parametrize("note", ["", "Phoned"])
def test_a_sign_that_is_taken_back_leaves_the_list_whatever_the_order_of_arrival(
    engine, admin, note
):
    deliver(engine, first := danger_notice("e"))
    review(admin, "k1/e", note=note)
    deliver(engine, danger_notice("e", monotonic_s=110, signs=()), first)
    assert listed(admin.get("/referrals")) == []
    assert "taken the danger sign back" in admin.get("/records/k1/e").text
    deliver(engine, finished(outcome="nothing_found"))
    (got,) = admin.get("/api/exams").json()["exams"]
    assert (got["review"], got["follow_up"]["state"]) == (None, "reviewed" if note else None)


@only("sqlite")
def test_an_erased_notice_stays_erased(engine, admin):
    deliver(engine, notice := danger_notice("e", reference="P-1"))
    submit(admin, "/records/k1/e/erase", sure="true")
    deliver(engine, notice), deliver(engine, finished(**PAIN))
    assert rows(engine, records) == []


@only("postgresql")
def test_two_workers_with_a_notice_and_its_exam_keep_the_exam(engine):
    deliver(engine, exam(1))
    with ThreadPoolExecutor(2) as pool:
        for n in range(2, 22):
            both = danger_notice(f"e{n}"), finished(exam_id=f"e{n}", seq=n, **PAIN)
            list(pool.map(lambda message: deliver(engine, message), both))
    assert [row.under_way for row in rows(engine, records)] == [None] * 21
    assert sum(row.referred for row in rows(engine, daily)) == 21

"""Finding a person, following them up, and two people doing so at once."""

import html
import re
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from itertools import product

import pytest

from hsagent.messages.audio import offer_of
from hsdashboard.reports import filters
from hsdashboard.reports.records import Filters, find
from hsdashboard.store import sounds
from hsdashboard.store.clinical_tables import model_answers
from hsdashboard.store.tables import daily, now, reviews
from hsdashboard.web import record_pages
from tests.dashboard.pages import (
    Form,
    exam_with_sound,
    listed,
    recording,
    review,
    table,
    user,
    words,
)
from tests.dashboard.support import (
    csrf_of,
    deliver,
    exam,
    finding,
    only,
    result,
    rows,
    sign_in,
    submit,
)

DANGER = {"danger_signs": ["fainting"], "referred_by": ["danger_sign"]}
DANGER |= {"sound_outcome": "nothing_found", "findings": {"murmur": finding()}}
CHEST_PAIN = DANGER | {"danger_signs": ["chest_pain"], "urgent": True}


def days_ago(days):
    return (now() - timedelta(days=days)).isoformat()


def follow_up(client, record_id="e"):
    found = client.get("/api/exams").json()["exams"]
    return next(each["follow_up"] for each in found if each["id"] == record_id)


def test_a_note_from_a_stale_form_undoes_nothing(engine, admin):
    deliver(engine, exam(id="e", reference="P-1"))
    stale = Form(user(engine, "bo"), "/records/k1/e", "/review")
    review(admin, "k1/e", state="confirmed", reference="P-11", due_on="2031-01-02")
    assert "Phoned" in stale.send(note="Phoned").text
    kept = {"state": "confirmed", "reference": "P-11", "due_on": "2031-01-02", "owner": "ada"}
    earlier_release = {"csrf": csrf_of(admin.get("/account")), "state": "reviewed"}
    browser = {"Sec-Fetch-Site": "same-origin"}
    assert admin.post(stale.action, data=earlier_release, headers=browser).status_code == 409
    assert kept.items() <= follow_up(admin).items()


@only("sqlite")
@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"state": "confirmed"}, {"state": "did_not_attend"}),
        ({"state": "repeat"}, {"diagnosis": "cad", "basis": "angiography"}),
        ({"diagnosis": "cad", "basis": "echo"}, {"diagnosis": "none", "basis": "echo"}),
        ({"reference": "P-2"}, {"reference": "P-3"}),
        ({"owner": "ada"}, {"owner": "bo"}),
    ],
)
def test_a_clash_saves_nothing_and_keeps_what_was_typed(engine, admin, first, second):
    deliver(engine, exam(id="e", reference="P-1"))
    other = user(engine, "bo")
    stale = Form(other, "/records/k1/e", "/review")
    review(admin, "k1/e", **first)
    saved = follow_up(admin)
    refused = stale.send(note="A <long> note", heard="normal", **second)
    assert (refused.status_code, follow_up(admin)) == (409, saved)
    assert "You had entered" in refused.text

    assert Form(other, refused, "/review").send().status_code == 200
    assert rows(engine, reviews)[-1].note == "A <long> note"
    assert follow_up(admin)["heard"] == "normal"
    for field in first.keys() & saved.keys() - {"state"} | {"diagnoses"}:
        assert follow_up(admin)[field] == saved[field]


def test_of_two_outcomes_saved_at_the_same_moment_one_is_refused(engine, admin):
    deliver(engine, exam(id="e"))
    forms = {
        "confirmed": Form(admin, "/records/k1/e", "/review"),
        "not_confirmed": Form(user(engine, "bo"), "/records/k1/e", "/review"),
    }
    with ThreadPoolExecutor() as pool:
        answers = dict(pool.map(lambda s: (forms[s].send(state=s).status_code, s), forms))
    assert answers.keys() == {200, 409}
    assert follow_up(admin)["state"] == answers[200]


@only("sqlite")
def test_a_diagnosis_settles_the_state_and_must_make_sense(engine, admin):
    deliver(engine, exam(id="e"))
    for typed, complaint in [
        ({"diagnosis": "cad"}, "what the diagnosis rests on"),
        ({"basis": "echo"}, "Choose the diagnosis"),
        ({"diagnosis": ["cad", "none"], "basis": "echo"}, "not both"),
        ({"diagnosis": "none", "basis": "echo", "state": "confirmed"}, "contradicts"),
        ({"owner": "nobody we know"}, "must be a clinician"),
    ]:
        refused = review(admin, "k1/e", note="Kept", **typed)
        assert (refused.status_code, complaint in refused.text) == (400, True)
        assert Form(admin, refused, "/review").fields["note"] == "Kept"
    assert review(admin, "k1/e", diagnosis="flu").status_code == 422
    assert review(admin, "k1/e").status_code == 200
    assert rows(engine, reviews) == []

    both = ["aortic_stenosis", "cad"]
    page = review(admin, "k1/e", diagnosis=both, basis="echo", heard="systolic_murmur")
    assert "Aortic stenosis, CAD , by echo" in words(page)
    submit(admin, "/records/k1/e/review", state="confirmed", note="From a script")
    assert {"state": "confirmed", "diagnoses": both}.items() <= follow_up(admin).items()
    review(admin, "k1/e", diagnosis="none")
    assert follow_up(admin)["state"] == "not_confirmed"
    review(admin, "k1/e", diagnosis=[])
    assert {"state": "reviewed", "basis": None}.items() <= follow_up(admin).items()


@pytest.mark.parametrize("outcome", ["nothing_found", "could_not_assess"])
@only("sqlite")
def test_an_exam_that_did_not_refer_can_be_reviewed_and_stays_no_referral(engine, admin, outcome):
    deliver(engine, exam(id="e", outcome=outcome), result(2, id="r"))
    review(admin, "k1/e", diagnosis="mitral_stenosis", basis="echo")
    (row,) = table(admin.get("/api/exams.csv"))
    assert (row["outcome"], row["review"], row["diagnoses"]) == (outcome, "", "mitral_stenosis")
    assert listed(admin.get("/referrals")) == []
    assert submit(admin, "/records/k1/r/review", state="confirmed").status_code == 400


@pytest.mark.parametrize("few", [1000, 0])
def test_search_takes_a_code_or_part_of_a_reference(engine, admin, monkeypatch, few):
    monkeypatch.setattr(filters, "FEW_REFERENCES", few)
    deliver(
        engine,
        exam(1, id="a", reference="Straße-0417", code="ACD4-7HJ6"),
        exam(2, id="b", reference="50%_off", outcome="nothing_found", code="XXYY-3344"),
        exam(3, id="c"),
    )
    for typed, found in {
        "ACD4-7HJ6": ["a"],
        " acd4 7hjg ": ["a"],
        "xxyy3344": ["b"],
        "SSE-04": ["a"],
        "0": ["b", "a"],
        "%": ["b"],
        "_": ["b"],
        "ACD4": [],
        "\0": [],
    }.items():
        assert listed(admin.get("/exams", params={"search": typed})) == found, typed
    assert "Search all exams" in admin.get("/referrals?search=xxyy3344").text


def test_a_corrected_reference_is_the_one_that_is_found_and_exported(engine, admin):
    sent = exam(id="e", reference="P-71")
    deliver(engine, sent)
    review(admin, "k1/e", reference=" Q-17 ")
    deliver(engine, sent)
    assert listed(admin.get("/exams?search=p-71")) == []
    assert listed(admin.get("/exams?search=q-1")) == ["e"]
    (got,) = admin.get("/api/exams?reference=q-17").json()["exams"]
    assert (got["reference"], got["reported_reference"]) == ("Q-17", "P-71")
    for export in ("/api/referrals.csv", "/api/exams/k1/e/fhir"):
        assert ("Q-17" in admin.get(export).text, "P-71" in admin.get(export).text) == (True, False)
    review(admin, "k1/e", reference="")
    assert admin.get("/api/exams").json()["exams"][0]["reference"] is None


@only("sqlite")
def test_the_list_opens_on_open_referrals_with_the_urgent_on_top(engine, admin):
    deliver(engine, exam(1, id="fresh"), exam(2, id="due", recorded_at=days_ago(14)))
    deliver(engine, exam(3, id="late", recorded_at=days_ago(15)))
    deliver(engine, exam(4, id="pain", recorded_at=days_ago(20), **CHEST_PAIN))
    opening = admin.get("/referrals")
    assert listed(opening) == ["pain", "fresh", "due", "late"]
    assert "4 Open 1 Urgent 2 Overdue 0 Yours" in words(opening)
    assert "1 urgent referral is still open" in words(admin.get("/"))

    review(admin, "k1/late", due_on=f"{now() + timedelta(days=3):%F}")
    review(admin, "k1/pain", state="confirmed")
    review(admin, "k1/fresh", due_on=days_ago(1)[:10], owner="")
    assert listed(admin.get("/referrals")) == ["fresh", "due", "late"]
    assert listed(admin.get("/referrals?due=overdue")) == ["fresh"]
    assert listed(admin.get("/referrals?owner=ada&due=open")) == ["fresh", "late"]


@only("sqlite")
@pytest.mark.parametrize("on_top", [200, 2])
def test_paging_shows_every_open_referral_once(engine, admin, monkeypatch, on_top):
    monkeypatch.setattr(record_pages, "MOST_URGENT_ON_TOP", on_top)
    signs = [CHEST_PAIN if n % 20 == 0 else {} for n in range(61)]
    deliver(
        engine, *(exam(n, id=f"e{n}", recorded_at=days_ago(n), **signs[n]) for n in range(1, 61))
    )
    first = admin.get("/referrals")
    second = admin.get(html.unescape(re.search(r'rel="next" href="([^"]+)', first.text)[1]))
    assert listed(first)[:2] == ["e20", "e40"]
    assert sorted(listed(first) + listed(second)) == sorted(f"e{n}" for n in range(1, 61))


@only("sqlite")
def test_a_clinician_lands_on_their_referrals_and_sees_only_what_they_need(engine, stranger):
    deliver(engine, exam(id="e"))
    bo = user(engine, "bo")
    assert sign_in(stranger, "bo").headers["location"] == "/referrals"
    page = bo.get("/", headers={"Accept": "text/html"})
    assert page.url.path == "/referrals" and "Heart screening Referrals Exams bo" in words(page)
    assert "Murmur" in page.text and "CAD" not in page.text and "Simulated" not in page.text
    assert listed(bo.get("/fleet")) == ["k1"]
    deliver(engine, exam(2, simulated=True))
    assert "Real Simulated" in words(bo.get("/referrals"))


@only("sqlite")
def test_an_exam_that_did_not_refer_can_be_marked_as_a_repeat(engine, admin):
    def assessed():
        return sum(row.assessed for row in rows(engine, daily))

    deliver(engine, exam(id="e", outcome="nothing_found"))
    assert '<option value="repeat"' in admin.get("/records/k1/e").text
    review(admin, "k1/e", state="repeat", diagnosis="none", basis="echo")
    assert (follow_up(admin)["state"], assessed(), rows(engine, model_answers)) == ("repeat", 0, [])
    review(admin, "k1/e", state="not_confirmed")
    assert assessed() == 1 and rows(engine, model_answers)


@only("sqlite")
def test_the_day_of_attendance_follows_the_outcome_unless_it_is_given(engine, admin):
    deliver(engine, exam(id="e", recorded_at=days_ago(9)))
    for days in (-1, 10):
        assert review(admin, "k1/e", attended_on=days_ago(days)[:10]).status_code == 400
    for typed, state, days in [
        ({"state": "confirmed"}, "confirmed", 0),
        ({"state": "did_not_attend"}, "did_not_attend", None),
        ({"state": "reviewed", "attended_on": days_ago(4)[:10]}, "reviewed", 4),
        ({"diagnosis": "none", "basis": "echo"}, "not_confirmed", 4),
        ({"diagnosis": []}, "reviewed", None),
    ]:
        review(admin, "k1/e", **typed)
        day = None if days is None else days_ago(days)[:10]
        assert {"state": state, "attended_on": day}.items() <= follow_up(admin).items()


@only("sqlite")
def test_a_rhythm_referral_is_shown_and_counted_apart_from_the_models(engine, admin):
    rhythm = {"referred_by": ["rhythm"], "sound_outcome": "nothing_found", "rhythm": "irregular"}
    deliver(engine, exam(1, id="e", findings={"murmur": finding()}, **rhythm), exam(2, id="heard"))
    assert "Irregular rhythm" in words(admin.get("/referrals?rhythm=true"))
    assert listed(admin.get("/referrals?rhythm=true")) == ["e"]
    assert listed(admin.get("/exams?rhythm=false")) == ["heard"]
    assert "Irregular rhythm" in words(admin.get("/records/k1/e"))
    trend = "1 of 2 people assessed were referred by a model. Counted apart: 0 with a danger sign,"
    assert f"{trend} 1 with an irregular rhythm" in words(admin.get("/trends"))
    assert "murmur@abc123 50%" in words(admin.get("/models"))
    assert [row["referred_by"] for row in table(admin.get("/api/exams.csv"))] == ["model", "rhythm"]
    assert "referred-by-rhythm" in admin.get("/api/exams/k1/e/fhir").text
    assert 'hsdashboard_referred_by_rhythm{simulated="false"} 1.0' in admin.get("/metrics").text


def test_the_fleet_shows_which_kiosks_are_too_noisy_and_what_to_switch_off(engine, admin):
    for kiosk, noises in {"loud": ["hum"] * 3 + ["a new kind"], "quiet": ["fan"] * 2}.items():
        noisy = [{"too_noisy": True, "noise": noise} for noise in noises]
        fields = [*noisy, *[{}] * (12 - len(noisy))]
        deliver(engine, *(result(n, kiosk, id=f"r{n}", **f) for n, f in enumerate(fields, 1)))
    page = admin.get("/?show=noisy")
    assert listed(page) == ["loud"] and "Too noisy: hum Switch off or move away" in words(page)
    assert "Too noisy in 4 of 12 recordings" in words(admin.get("/kiosks/loud"))
    assert "0.10 inconclusive" in words(admin.get("/records/quiet/r1"))
    assert [r["noise"] for r in table(admin.get("/api/results.csv?kiosk=quiet"))].count("fan") == 2

    site = {"site": "aortic", "status": "ok", "too_noisy": True, "findings": {"murmur": finding()}}
    unheard = {"outcome": "could_not_assess", "fault": "too_noisy", "noise": "fan", "sites": [site]}
    deliver(engine, exam(id="e", findings=site["findings"], **unheard))
    assert "Could not assess Too noisy: fan" in words(admin.get("/exams"))
    for path in ("/records/k1/e", "/api/exams/k1/e/fhir"):
        assert "inconclusive" in admin.get(path).text and "negative" not in admin.get(path).text


def test_the_database_and_the_page_agree_on_what_is_overdue(engine, admin):
    cases = list(product([0, 14, 15], [{}, CHEST_PAIN], [None, 1, 0, -1]))
    for seq, (age_days, signs, due_days_ago) in enumerate(cases, 1):
        deliver(engine, exam(seq, id=f"e{seq}", recorded_at=days_ago(age_days), **signs))
        if due_days_ago is not None:
            submit(admin, f"/records/k1/e{seq}/review", due_on=days_ago(due_days_ago)[:10])
    with engine.connect() as connection:
        everyone, _ = find(connection, "referrals", Filters())
        overdue, _ = find(connection, "referrals", Filters(due="overdue"))
    assert overdue == [record for record in everyone if record.overdue]
    assert len(overdue) == 6 + 3 + 4  # Due yesterday, urgent and due today, and never moved.


@only("sqlite")
def test_danger_signs_are_shown_and_counted_apart_from_the_models(engine, admin):
    person = {"age_years": 0, "age_group": "child", "sex": "female", "rhythm": "irregular"}
    deliver(engine, exam(1, id="e", **CHEST_PAIN, **person), exam(2, id="heard"))
    page = words(admin.get("/records/k1/e"))
    assert "Urgent: told to get care now. Danger sign: chest pain." in page
    assert "By the sound alone, the outcome was Nothing found" in page
    assert "0 years, female" in page and "Irregular: check the pulse" in page
    trend = "1 of 2 people assessed were referred by a model. Counted apart: 1 with a danger sign"
    assert trend in words(admin.get("/trends"))
    assert listed(admin.get("/referrals?danger=true")) == ["e"]
    assert listed(admin.get("/referrals?danger=false")) == ["heard"]
    assert 'hsdashboard_referred_by_models{simulated="false"} 1.0' in admin.get("/metrics").text


@only("sqlite")
def test_a_danger_sign_does_not_turn_too_little_sound_into_a_negative(engine, admin):
    deliver(engine, exam(id="e", **DANGER | {"sound_outcome": "could_not_assess"}))
    assert "0.10 inconclusive" in words(admin.get("/records/k1/e"))


@only("sqlite")
def test_a_finding_says_what_was_heard_and_how_often_its_model_is_right(engine, admin):
    heard = {"timing": "diastolic", "loudness": "soft", "loudest_site": "mitral"}
    accuracy = {"sensitivity": 0.874, "specificity": 0.91, "people": 1200}
    findings = {"murmur": finding(True, accuracy=accuracy, **heard), "cad": finding(**heard)}
    deliver(engine, exam(id="e", findings=findings))
    page = words(admin.get("/records/k1/e"))
    assert page.count("Soft, diastolic, loudest at the mitral site.") == 1
    assert "Tested on 1,200 people, it flagged 87 in 100 people with the condition" in page
    assert "wrongly flagged 9 in 100 without it" in page
    assert "gave no figures" in page


@only("sqlite")
def test_the_spreadsheet_carries_the_follow_up_in_the_words_of_the_page(engine, admin):
    person = {"age_years": 61, "sex": "male", "consent": True, "code": "ACD4-7HJK"}
    deliver(engine, exam(id="e", **person, **DANGER))
    page = review(admin, "k1/e", heard="normal", due_on="2031-01-02")
    (row,) = table(admin.get("/api/referrals.csv"))
    assert (row["review"], row["review_text"]) == ("reviewed", "Awaiting outcome")
    assert "State Awaiting outcome Owner ada" in words(page)
    expected = {"age_years": "61", "sex": "male", "code": "ACD4-7HJK", "danger_signs": "fainting"}
    expected |= {"referred_by": "danger_sign", "owner": "ada", "due_on": "2031-01-02"}
    assert (expected | {"heard": "normal"}).items() <= row.items()


@only("sqlite")
def test_the_page_says_why_there_is_no_sound(engine, admin):
    deliver(engine, exam(1, id="refused"), exam(2, id="unsent", consent=True))
    assert "consent to send the sound was not recorded" in admin.get("/records/k1/refused").text
    assert "No sound has arrived" in admin.get("/records/k1/unsent").text
    states = {"aortic": "receiving", "pulmonary": "expired", "tricuspid": "dropped"}
    exam_with_sound(engine, "e", dict.fromkeys(states, recording(1)), seq=3)
    with engine.begin() as connection:
        for site, state in states.items():
            sounds.put(connection, offer_of("k1", f"e-{site}", b""), state, "The card was full.")
    page = words(admin.get("/records/k1/e"))
    assert "Aortic: the sound is on its way. Pulmonary: the sound was deleted at the end" in page
    assert "Tricuspid: the kiosk could not send the sound. The card was full." in page
    assert "Play" not in page

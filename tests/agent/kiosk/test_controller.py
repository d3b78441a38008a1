"""The exam's steps, in a running kiosk with the stethoscope in the test's hand."""

import re
from unittest.mock import Mock, patch

import pytest
import soundfile

from hsagent.kiosk import console
from hsagent.kiosk.controller import UNATTENDED_S
from hsagent.kiosk.delivery import Delivery
from hsagent.rules.outcome import result_refers
from hsagent.ui.taps import Tap
from hsbridge.stream import LinkChange
from tests.support.delivery import files_holding
from tests.support.kiosk import air, chest, noisy_room, running_kiosk
from tests.support.mosquitto import wait_until

QUICK = {"sites": ["aortic", "mitral"], "site_s": 8}


@pytest.fixture
def bench(tmp_path, bundle):
    models = [bundle("abnormal", positive=False)]
    with running_kiosk(tmp_path / "state", models, exam=QUICK, audio={"keep": True}) as bench:
        yield bench


def test_the_last_person_must_be_let_go_before_the_next_is_recorded(bench):
    bench.tap("start", age_group="adult", reference="first")
    bench.feed(chest(9, 60), air(), chest(9, 60))
    first = bench.controller.report
    bench.tap("done")
    bench.tap("start", age_group="adult", reference="second")
    bench.feed(chest(12, 60))
    assert len(bench.results) == 2
    bench.feed(air(), chest(9, 110), air(), chest(9, 110))
    second = bench.controller.report

    assert [(r.exam_id, r.site) for r in bench.results] == [
        (exam.id, site) for exam in (first, second) for site in ("aortic", "mitral")
    ]
    assert [s.heart_rate_bpm for s in second.sites] == pytest.approx([110, 110], abs=3)
    assert [s.result_id for s in second.sites] == [r.id for r in bench.results[2:]]


def test_a_disconnection_spoils_only_the_site_in_hand(bench):
    bench.tap("start", age_group="adult")
    bench.feed(chest(9), air(), chest(4), LinkChange("disconnected"))
    assert (bench.controller.stage, bench.results[-1].fault) == ("poor_site", "dropouts")
    bench.tap("retry")
    bench.feed(chest(9))
    assert bench.controller.report.outcome == "nothing_found"
    assert [site.attempts for site in bench.controller.report.sites] == [1, 2]


def test_a_repeated_tap_skips_only_one_site(bench):
    bench.tap("start", age_group="adult")
    skip = Tap(action="skip", step=bench.controller.step)
    bench.feed(skip, skip)
    assert bench.controller.site == "mitral"


def test_an_unattended_exam_closes_with_its_sites_and_then_leaves_the_screen(bench):
    bench.tap("start", age_group="adult")
    bench.feed(chest(9))
    bench.controller.tick(1e9)
    report = bench.controller.report
    assert (bench.controller.stage, report.interrupted) == ("outcome", True)
    assert [site.status for site in report.sites] == ["ok", "pending"]
    bench.feed()
    bench.controller.tick(1e9)
    assert (bench.controller.stage, bench.controller.report) == ("home", None)


def test_an_exam_ended_before_any_recording_leaves_nothing(bench):
    bench.tap("start", age_group="child")
    bench.tap("stop")
    assert (bench.controller.stage, bench.delivery.state().backlog) == ("home", 0)


def test_no_sound_from_before_the_start_is_kept_or_queued(state, bundle):
    tables = {"page": True, "exam": QUICK, "audio": {"keep": True, "send": "all"}}
    with running_kiosk(state, [bundle("murmur", positive=True)], **tables) as bench:
        bench.feed(air(), chest(9), air(), chest(4))
        bench.tap("start", age_group="adult", consent=False)
        bench.feed(chest(9), air(), chest(9))
    assert [result.practice for result in bench.results] == [True, False, False]
    assert files_holding(state, b"fLaC") == []


@pytest.mark.parametrize("stage", ["site", "outcome", "home"])
def test_an_erased_exam_leaves_the_screen(bench, state, stage):
    bench.tap("start", age_group="adult", reference="ref-4471", danger_signs=["fainting"])
    exam_id = bench.controller.report.id
    for action in {"site": [], "outcome": ["stop"], "home": ["stop", "again"]}[stage]:
        bench.tap(action)
    assert bench.controller.stage == stage
    bench.delivery._storage.eraser.erase([exam_id])
    bench.feed()
    controller = bench.controller
    assert (controller.stage, controller.report, controller.carried) == ("home", None, None)
    assert files_holding(state, "ref-4471") == []


def test_a_danger_sign_is_sent_at_the_start_and_so_is_its_withdrawal(
    state, bundle, mosquitto, listener
):
    models, broker = [bundle("murmur", positive=False)], {"url": mosquitto.url}
    with running_kiosk(state, models, broker=broker) as bench:
        bench.tap("start", age_years=61, danger_signs=["chest_pain"])
        exam = bench.controller.report
        told = listener.wait("response", id=exam.id, action="danger_sign")["exam"]
        assert (told["urgent"], told["outcome"], told["code"]) == (True, "refer", exam.code)
        assert (bench.controller.stage, listener.of("exam")) == ("site", [])
        bench.tap("edit")
        bench.tap("start", age_years=61)
        wait_until(lambda: listener.of("response")[-1]["exam"]["danger_signs"] == [])
        bench.tap("stop")
        assert listener.wait("exam", id=exam.id)["outcome"] == "could_not_assess"


@pytest.mark.parametrize(
    ("page", "positive", "stage", "site"),
    [
        (True, False, "poor_site", "aortic"),
        (True, True, "site", "mitral"),
        (False, False, "site", "mitral"),
    ],
)
def test_a_noisy_site_is_offered_again_unless_it_refers_or_there_is_no_page(
    state, bundle, page, positive, stage, site
):
    models = [bundle("murmur", positive=positive)]
    with running_kiosk(state, models, page=page, exam=QUICK) as bench, noisy_room("fan"):
        bench.tap("start", age_group="adult")
        bench.feed(chest(9))
        assert (bench.controller.stage, bench.controller.site) == (stage, site)


def test_a_noisy_site_is_replaced_by_a_quiet_one_and_can_be_left(state, bundle):
    with running_kiosk(state, [bundle("murmur", positive=False)], page=True, exam=QUICK) as bench:
        bench.tap("start", age_group="adult")
        with noisy_room("hum"):
            bench.feed(chest(9))
        bench.tap("retry")
        bench.feed(chest(9), air())
        with noisy_room("voices"):
            bench.feed(chest(9))
        bench.tap("skip")
        exam = bench.controller.report
    assert [(site.attempts, site.too_noisy) for site in exam.sites] == [(2, False), (1, True)]
    assert (exam.fault, exam.noise, exam.interrupted) == ("too_noisy", "voices", False)


def test_the_terminal_warns_of_noise_while_it_records(bench):
    with noisy_room("fan"):
        bench.feed(air(), chest(6))
        line = console._recording(bench.controller.placements.current)
    assert re.match(r"too noisy \| \d of 30 s \| Switch off fans", line)


def test_kept_audio_is_the_placement(bench, tmp_path):
    bench.feed(air(), chest(9), air())
    (path,) = (tmp_path / "state").rglob(f"*{bench.results[0].id}.flac")
    assert soundfile.info(path).duration == pytest.approx(bench.results[0].duration_s)


@pytest.mark.parametrize("ending", [["stop"], ["skip", "skip"]])
def test_models_are_held_for_exactly_the_length_of_an_exam(bench, ending):
    spy = bench.controller._delivery = Mock(wraps=bench.delivery)
    bench.tap("start", age_group="adult")
    for action in ending:
        assert (spy.acquire_models.call_count, spy.release_models.call_count) == (1, 0)
        bench.tap(action)
    assert (spy.acquire_models.call_count, spy.release_models.call_count) == (1, 1)


@pytest.mark.parametrize(
    ("page", "population", "refers"),
    [(True, None, False), (False, "children", False), (False, None, True)],
)
def test_outside_an_exam_only_a_model_for_all_ages_refers_and_never_at_the_start_screen(
    state, bundle, page, population, refers
):
    models = [bundle("murmur", positive=True, population=population)]
    with running_kiosk(state, models, page=page) as bench:
        bench.feed(air(), chest(9), air())
    (result,) = bench.results
    assert (result.status, result.practice, result_refers(result)) == ("ok", page, refers)
    # This is the whole of the rule at a dashboard of release 0.1.0.
    assert any(f.positive and f.use == "referral" for f in result.findings.values()) == refers


def test_an_exam_ended_for_its_wrong_age_keeps_the_details_until_nobody_is_there(bench):
    bench.tap("start", age_group="child", reference="17", sex="male")
    bench.tap("stop")
    assert (bench.controller.carried.reference, bench.controller.carried.sex) == ("17", "male")
    bench.controller.tick(1e9)
    assert bench.controller.carried is None


def test_an_exam_can_be_repeated_for_the_same_person(bench):
    bench.tap("start", age_years=9, reference="17")
    bench.feed(chest(9))
    bench.tap("stop")
    bench.tap("again")
    carried = bench.controller.carried
    assert (bench.controller.stage, carried.reference, carried.age_years) == ("home", "17", 9)


def test_a_corrected_age_has_the_sites_recorded_again_for_its_model(state, bundle):
    models = [bundle("murmur", positive=True, population="children")]
    with running_kiosk(state, models, exam=QUICK) as bench:
        bench.tap("start", age_years=71, reference="17")
        begun = bench.controller.report
        bench.feed(chest(9), air())
        bench.tap("edit")
        bench.tap("start", age_years=7, reference="17")
        assert bench.controller.site == "aortic"
        bench.feed(chest(9), air(), chest(9))
        exam = bench.controller.report
    assert (exam.id, exam.reference, exam.age_group) == (begun.id, "17", "child")
    assert exam.outcome == "refer"


def test_a_danger_sign_is_on_disk_before_any_recording(bench):
    spy = bench.controller._delivery = Mock(wraps=bench.delivery)
    bench.tap("start", age_group="adult", danger_signs=["chest_pain"])
    assert spy.save_exam.call_args.args[0].urgent
    bench.tap("stop")
    exam = bench.delivery.exam(bench.controller.report.id)
    assert (exam.outcome, exam.referred_by, exam.urgent) == ("refer", ["danger_sign"], True)


def test_a_danger_sign_that_was_taken_back_leaves_no_referral(state, bundle):
    with running_kiosk(state, [bundle("murmur", positive=False)]) as bench:
        bench.tap("start", age_group="adult", danger_signs=["fainting"])
        bench.tap("edit")
        bench.tap("start", age_group="adult")
    with Delivery(bench.kiosk.settings) as restarted:
        assert restarted.recent_exams() == []


def test_even_the_last_site_can_be_redone_and_nothing_is_recorded_during_playback(bench):
    bench.tap("start", age_group="adult", last_look=True)
    bench.feed(chest(9, 60), air())
    bench.tap("review", site="mitral")
    assert bench.controller.stage == "site"  # It has nothing to review yet.
    bench.tap("review", site="aortic")
    bench.feed(chest(9, 110), air())
    bench.tap("back")
    assert (len(bench.results), bench.controller.site) == (1, "mitral")

    with patch.dict(UNATTENDED_S, last_look=1e6):
        bench.feed(chest(9, 60))
        bench.tap("review", site="mitral")
        bench.tap("redo")
        bench.feed(chest(9, 60))
        assert len(bench.results) == 2  # The chest piece has not been lifted.
        bench.feed(air(), chest(9, 110))
        assert bench.controller.stage == "last_look"
        bench.controller.tick(1e9)
    exam = bench.controller.report
    assert (bench.controller.stage, exam.interrupted) == ("outcome", False)
    assert [site.heart_rate_bpm for site in exam.sites] == pytest.approx([60, 110], abs=3)

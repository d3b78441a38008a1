from unittest.mock import Mock

import numpy as np
import pytest
import soundfile
from pydantic import ValidationError

from hsagent.exam.examination import Examination, can_clear
from hsagent.messages.assessment import Assessment
from hsagent.models.catalogue import load_models
from hsagent.models.findings import combine
from hsagent.settings.exam import ExamSettings
from hsagent.ui.taps import Tap
from hsbridge.stream import LinkChange
from tests.support.kiosk import air, chest, running_kiosk

QUICK = {"sites": ["aortic", "mitral"], "site_s": 8}


def examine(folders, sites, age_group="adult"):
    """`sites` has a letter for each: clear, poor or skipped."""
    exam = Examination(ExamSettings().plan(), load_models(folders), age_group)
    findings = combine(exam.models, {model.id: [np.zeros(1)] for model in exam.models})
    for letter in sites:
        if letter == "c":
            exam.record(Assessment(status="ok", findings=findings), "r")
            continue
        if letter == "p":
            exam.record(Assessment(status="poor_signal", fault="noise"), "r")
        exam.skip()
    return exam.report()


@pytest.mark.parametrize(
    ("model", "sites", "outcome", "fault"),
    [
        ({"positive": False}, "cccc", "nothing_found", None),
        ({"positive": False}, "cpcc", "nothing_found", None),
        ({"positive": False}, "cpsc", "could_not_assess", "too_few_sites"),
        ({"positive": False}, "cc", "could_not_assess", "too_few_sites"),
        ({"positive": True}, "ppps", "could_not_assess", "too_few_sites"),
        ({"positive": True}, "spcs", "refer", None),
        ({"positive": True}, "c", "refer", None),
        ({"positive": True, "use": "research"}, "cccc", "could_not_assess", "no_referral_model"),
        ({"positive": False, "use": "research"}, "cccc", "could_not_assess", "no_referral_model"),
    ],
)
def test_outcomes(bundle, model, sites, outcome, fault):
    report = examine([bundle("murmur", **model)], sites)
    assert (report.outcome, report.fault, report.interrupted) == (outcome, fault, len(sites) < 4)


def test_nothing_found_needs_enough_sites_from_every_referral_model(bundle):
    models = load_models([bundle("abnormal", positive=False), bundle("murmur", positive=False)])
    exam = Examination(ExamSettings().plan(), models, "adult")
    for scored in (models, models[:1], models[:1], models[:1]):
        findings = combine(scored, {model.id: [np.zeros(1)] for model in scored})
        exam.record(Assessment(status="ok", findings=findings), "r")
    assert (exam.report().outcome, exam.report().fault) == ("could_not_assess", "too_few_sites")


@pytest.mark.parametrize(
    ("population", "groups"),
    [
        (None, ["adult", "child"]),
        ("Adults and children", ["adult", "child"]),
        ("Paediatric outpatients", ["child"]),
        ("newborns", ["child"]),
        ("adults over 40", ["adult"]),
    ],
)
def test_a_population_is_read_as_trainers_write_it(bundle, population, groups):
    models = load_models([bundle("murmur", positive=False, population=population)])
    assert [group for group in ("adult", "child") if can_clear(models, group)] == groups


def test_a_research_finding_never_refers(bundle):
    folders = [bundle("abnormal", positive=False), bundle("cad", positive=True, use="research")]
    report = examine(folders, "cccc")
    assert (report.outcome, report.findings["cad"].positive) == ("nothing_found", True)


@pytest.mark.parametrize(("positive", "for_child"), [(True, "refer"), (False, "nothing_found")])
def test_a_model_for_children_neither_refers_nor_clears_an_adult(bundle, positive, for_child):
    folders = [bundle("murmur", positive=positive, population="children")]
    adult = examine(folders, "cccc", "adult")
    assert (adult.outcome, adult.fault) == ("could_not_assess", "no_referral_model")
    assert (adult.findings, adult.skipped) == ({}, {"murmur": "This model is for children only."})
    assert not can_clear(load_models(folders), "adult")
    assert examine(folders, "cccc", "child").outcome == for_child


def test_the_nine_site_protocol():
    plan = ExamSettings(protocol="nine_sites").plan()
    assert (len(set(plan.sites)), plan.site_s, plan.min_usable_sites) == (9, 30, 7)


@pytest.mark.parametrize(
    ("table", "named"),
    [
        ({"sites": ["apex"]}, "no site 'apex'"),
        ({"sites": ["mitral", "mitral"]}, "listed twice"),
        ({"min_usable_sites": 5}, "more than the 4 sites"),
        ({"site_s": 31}, "site_s"),
    ],
)
def test_an_impossible_protocol_is_refused(table, named):
    with pytest.raises(ValidationError, match=named):
        ExamSettings(**table)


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

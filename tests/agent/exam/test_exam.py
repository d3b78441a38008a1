import numpy as np
import pytest
from pydantic import ValidationError

from hsagent.errors import UserError
from hsagent.exam import slip_code
from hsagent.exam.examination import Examination, can_clear
from hsagent.messages.assessment import Assessment
from hsagent.messages.exam import ExamReport
from hsagent.models.catalogue import load_models
from hsagent.models.findings import combine
from hsagent.settings.exam import ExamSettings
from tests.support.bundles import assessed, plain_model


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


def test_a_model_whose_ages_are_not_plain_is_not_used_and_says_so(bundle, caplog):
    report = examine([bundle("murmur", positive=True, population="young people")], "cccc", "child")
    assert (report.outcome, report.fault) == ("could_not_assess", "no_referral_model")
    assert "young people" in report.skipped["murmur"] and "no exam will use it" in caplog.text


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


PLAN = ExamSettings().plan()
BY_AGE = {
    "child": {"use": "referral", "threshold": 0.3},
    "adult": {"use": "referral", "threshold": 0.7},
}


@pytest.fixture
def murmur(tmp_path):
    return plain_model(tmp_path / "murmur", ages=BY_AGE, names_loudest_site=True)


def hear(exam, *probabilities):
    """Record a site for each, with every model giving it. None is a poor recording."""
    for probability in probabilities:
        judged = exam.record(assessed(exam.models, probability), f"r{probability}")
    return judged


def test_four_sites_just_over_the_threshold_refer_as_one_does(tmp_path):
    """These are the decisions of release 0.1.0's murmur model, which found nothing here."""
    pooling = {"sharpness": 4.0, "slope": 0.97342, "intercept": -0.317, "threshold": 0.173963}
    old = plain_model(tmp_path, format=1, recording={"threshold": 0.126783}, exam=pooling)
    exam = Examination(PLAN, [old], "child")
    for _ in range(4):
        hear(exam, 0.18)
        finding = exam.report().findings["murmur"]
        assert exam.report().outcome == "refer"
        assert (finding.probability, finding.threshold) == (0.18, 0.126783)


def test_a_site_is_published_as_judged_for_the_person(murmur):
    judged = hear(Examination(PLAN, [murmur], "adult", age_years=17), 0.5)
    assert (judged.age_group, judged.findings["murmur"].positive) == ("child", True)
    assert (
        not hear(Examination(PLAN, [murmur], None, age_years=18), 0.5).findings["murmur"].positive
    )


@pytest.mark.parametrize(
    ("scores", "able", "site"),
    [
        ((0.8, 0.1, 0.9, 0.1), True, "tricuspid"),
        ((0.8, 0.1, 0.9, 0.1), False, None),
        ((0.1, 0.2, 0.1, 0.1), True, None),
        ((0.9,), True, None),
    ],
)
def test_the_loudest_site_is_named_only_where_it_can_be_told(tmp_path, scores, able, site):
    exam = Examination(PLAN, [plain_model(tmp_path, names_loudest_site=able)], "adult")
    hear(exam, *scores)
    assert exam.report().findings["murmur"].loudest_site == site


def test_the_persons_details_reach_the_message(murmur):
    details = {"age_years": 64, "sex": "female", "consent": True}
    report = Examination(PLAN, [murmur], None, "K-7", **details).report()
    again = ExamReport.model_validate_json(report.model_dump_json(by_alias=True))
    assert again.model_dump(include={*details, "reference", "age_group"}) == details | {
        "reference": "K-7",
        "age_group": "adult",
    }


@pytest.mark.parametrize(
    "details", [{"age_years": 121}, {"age_years": -1}, {"sex": "x"}, {"danger_signs": ["cough"]}]
)
def test_an_impossible_detail_is_named_and_changes_nothing(murmur, details):
    exam = Examination(PLAN, [murmur], "adult", "K-7")
    before = exam.report()
    with pytest.raises(UserError, match=next(iter(details))):
        exam.correct(reference="other", **details)
    assert exam.report() == before


@pytest.mark.parametrize("sign", ["chest_pain", "breathlessness", "fainting"])
def test_a_danger_sign_refers_with_no_recording_and_no_model(sign):
    exam = Examination(PLAN, [], "adult", danger_signs=[sign])
    report = exam.report()
    assert (report.outcome, report.referred_by, report.fault) == ("refer", ["danger_sign"], None)
    assert (report.sound_outcome, report.urgent) == ("could_not_assess", sign == "chest_pain")
    assert sign.replace("_", " ") in report.reason
    assert exam.worth_keeping and not Examination(PLAN, [], "adult").worth_keeping


def test_a_redo_replaces_a_site_and_the_exam_goes_on_where_it_was(murmur):
    exam = Examination(PLAN, [murmur], "adult")
    hear(exam, 0.2, 0.3)
    exam.redo("aortic")
    hear(exam, None)
    assert (exam.site.site, exam.site.result_id) == ("aortic", "r0.2")
    hear(exam, 0.1)
    assert (exam.site.site, exam.redoing) == ("tricuspid", False)
    first = exam.report().sites[0]
    assert (first.result_id, first.attempts) == ("r0.1", 3)


def test_a_redo_can_add_a_referral_but_never_take_one_away(murmur):
    exam = Examination(PLAN, [murmur], "adult")
    hear(exam, 0.1, 0.1, 0.1, 0.1)
    with pytest.raises(UserError, match="no site left"):
        hear(exam, 0.1)
    for probability in (0.9, 0.2):
        exam.redo("mitral")
        hear(exam, probability)
        report = exam.report()
        assert (exam.site, report.outcome, report.sites[3].result_id) == (None, "refer", "r0.9")
    exam.redo("aortic")
    assert not exam.report().interrupted
    exam.skip()
    assert exam.report().sites[0].status == "ok"
    with pytest.raises(UserError, match="no site 'apex'"):
        exam.redo("apex")


def test_correcting_the_age_keeps_the_exam_and_judges_its_sites_again(murmur):
    exam = Examination(PLAN, [murmur], "adult", "K-7", age_years=40)
    hear(exam, 0.5, 0.1, 0.1)
    before = exam.report()
    exam.correct(age_group="child")
    after = exam.report()
    assert (before.outcome, after.outcome, after.age_years) == ("nothing_found", "refer", None)
    assert (after.id, after.code, after.reference) == (before.id, before.code, "K-7")
    assert exam.site.site == "mitral"
    exam.correct(age_years=40)
    assert exam.report() == before


def test_a_site_recorded_without_the_new_ages_model_is_recorded_again(tmp_path):
    models = [plain_model(tmp_path / whom, population=whom) for whom in ("children", "adults")]
    exam = Examination(PLAN, models, "child")
    hear(exam, 0.9)
    exam.skip()
    exam.correct(age_group="adult")
    report = exam.report()
    assert [site.status for site in report.sites] == ["pending", "skipped", "pending", "pending"]
    assert (report.findings, exam.site.site, exam.models) == ({}, "aortic", models[1:])
    hear(exam, 0.1, 0.1, 0.1)
    assert (exam.site, exam.report().outcome) == (None, "nothing_found")


def test_slip_codes_differ_and_hold_no_look_alikes():
    codes = {slip_code.code_for(f"exam-{number}") for number in range(5000)}
    assert len(codes) == 5000
    assert set("".join(codes)) == {*slip_code.ALPHABET, "-"}
    assert not set(slip_code.ALPHABET) & set("0OQ1IL2Z5S8BGUV")
    assert slip_code.searchable(" acd4 7hjg\n") == slip_code.searchable("ACD4-7HJ6") == "ACD47HJ6"

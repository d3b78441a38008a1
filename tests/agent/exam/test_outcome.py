"""The invariants of `hsagent.rules.outcome`, through real cards and the kiosk's own exam."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hsagent.exam.examination import Examination
from hsagent.messages.assessment import Assessment, Finding
from hsagent.messages.exam import ExamReport, SiteReport
from hsagent.messages.result import Result
from hsagent.models.findings import for_age
from hsagent.models.runner import Model
from hsagent.rules import outcome
from hsagent.settings.exam import ExamSettings
from tests.support.bundles import assessed, plain_model

PLAN = ExamSettings().plan()


def ages(**groups):
    return {"ages": {g: {"use": use, "threshold": at} for g, (use, at) in groups.items()}}


# Each card, and the age groups that it may refer, written out so as not to depend on the code.
CARDS = {
    "all": (ages(child=("referral", 0.3), adult=("referral", 0.7)), {"child", "adult"}),
    "partly": (ages(child=("research", 0.2), adult=("referral", 0.4)), {"adult"}),
    "old": ({"population": "under 5s", "exam": {"sharpness": 4, "threshold": 0.9}}, {"child"}),
    "old-all": ({"exam": {"intercept": -3, "threshold": 0.5}}, {"child", "adult"}),
    "cad": ({"label": "cad", "population": "18+"}, {"adult"}),
    "research": ({"use": "research"}, set()),
    "research-cad": ({"use": "research", "label": "cad", "population": "adults"}, set()),
    "shadow": ({}, set()),
}

names = st.lists(st.sampled_from(list(CARDS)), unique=True, min_size=1)
age_groups = st.sampled_from(["child", "adult", None])
# By model, its probability; None where it could not run. Low ones are likelier, so exams clear.
scores = st.fixed_dictionaries(
    dict.fromkeys(CARDS, st.sampled_from([0.02, 0.1, 0.1, 0.25, 0.3, 0.45, 0.69, 0.95, None]))
)
sites = st.lists(st.one_of(scores, scores, scores, st.none()), min_size=4, max_size=4)
many = settings(max_examples=60)


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    made = {
        name: plain_model(tmp_path_factory.mktemp(name), name=name, **changes)
        for name, (changes, _) in CARDS.items()
    }
    return made | {"shadow": Model(made["shadow"].folder, shadow=True)}


def screened(running, heard):
    if heard is None:
        return assessed(running, None)
    given = [heard[model.card.name] for model in running]
    return assessed(running, *given) if any(given) else Assessment(status="ok")


def reports(models, names, age_group, sites, **person):
    """The exam after each site."""
    exam = Examination(PLAN, [models[name] for name in names], age_group, **person)
    found = []
    for heard in sites:
        exam.record(screened(exam.models, heard), "r")
        if heard is None:
            exam.skip()
        found.append(exam.report())
    return found


def flagged(findings):
    """The rule of a dashboard of release 0.1.0."""
    return any(f.positive and f.use == "referral" for f in findings.values())


def fitting(names, age_group):
    possible = {age_group} if age_group else {"child", "adult"}
    return [name for name in names if CARDS[name][1] >= possible]


@many
@given(names, age_groups, sites)
def test_an_exam_refers_exactly_when_a_site_does_and_goes_on_referring(
    models, names, age_group, sites
):
    steps = reports(models, names, age_group, sites)
    for report in steps:
        assert (report.outcome == "refer") == any(flagged(s.findings) for s in report.sites)
        for label, finding in report.findings.items():
            at_sites = [s.findings[label] for s in report.sites if label in s.findings]
            assert finding.positive == any(found.positive for found in at_sites)
    referred = [report.outcome == "refer" for report in steps]
    assert referred == sorted(referred)


@many
@given(names, age_groups, sites)
def test_only_referral_models_that_fit_the_age_have_any_effect(models, names, age_group, sites):
    full = reports(models, names, age_group, sites)[-1]
    bare = reports(models, fitting(names, age_group), age_group, sites)[-1]
    assert (full.outcome, full.fault) == (bare.outcome, bare.fault)
    assert {k: f for k, f in full.findings.items() if f.use == "referral"} == bare.findings


@many
@given(names, age_groups, sites, st.permutations(range(4)))
def test_nothing_found_needs_enough_sites_in_any_order(models, names, age_group, sites, order):
    report = reports(models, names, age_group, sites)[-1]
    assert (
        reports(models, names, age_group, [sites[i] for i in order])[-1].outcome == report.outcome
    )
    answered = [s for s in sites if s and any(s[name] for name in fitting(names, age_group))]
    assert report.outcome != "nothing_found" or len(answered) >= 3


@many
@given(names, age_groups, sites, st.sets(st.sampled_from(["chest_pain", "fainting"]), min_size=1))
def test_a_danger_sign_refers_and_is_counted_apart(models, names, age_group, sites, signs):
    without = reports(models, names, age_group, sites)[-1]
    report = reports(models, names, age_group, sites, danger_signs=signs)[-1]
    assert (report.outcome, report.urgent) == ("refer", "chest_pain" in signs)
    assert outcome.sound_outcome(report) == without.outcome
    assert outcome.referred_by(report) == [*outcome.referred_by(without), "danger_sign"]


@many
@given(names, age_groups, scores)
def test_old_and_new_dashboards_agree_on_a_lone_result(models, names, age_group, heard):
    loaded = [models[name] for name in names]
    result = screened(loaded, heard)
    result = for_age(result, loaded, age_group) if age_group else result
    assert outcome.result_refers(result) == flagged(result.findings)
    assert fitting(names, age_group) or not outcome.result_assessed(result)
    practice = for_age(outcome.as_practice(result), loaded, "adult")
    assert not (flagged(practice.findings) or outcome.result_assessed(practice))


@given(st.floats(0.001, 0.999))
def test_an_unknown_age_refers_only_what_every_age_would(models, probability):
    loaded = [models["all"]]
    unknown = assessed(loaded, probability)
    each = [outcome.result_refers(for_age(unknown, loaded, g)) for g in ("child", "adult")]
    assert outcome.result_refers(unknown) == all(each)


@pytest.mark.parametrize(
    ("population", "exam_id", "refers"),
    [("children", None, False), (None, None, True), (None, "exam-1", False)],
)
def test_a_result_from_a_kiosk_of_release_0_1_0(population, exam_id, refers):
    finding = Finding(
        probability=0.9, positive=True, use="referral", model="m", population=population
    )
    sent = {"id": "r", "kiosk": "k", "seq": 1, "recorded_at": "2026-01-01T00:00:00Z"}
    result = Result(status="ok", findings={"murmur": finding}, exam_id=exam_id, **sent)
    assert outcome.result_refers(result) == outcome.result_assessed(result) == refers


@pytest.mark.parametrize(
    ("rhythms", "rhythm"),
    [
        (["irregular"] * 4, "irregular"),
        (["irregular", "regular", None, None], "irregular"),
        (["irregular", "regular", "regular", None], "regular"),
        ([None] * 4, None),
    ],
)
def test_an_irregular_rhythm_is_reported_and_refers_no_child(models, rhythms, rhythm):
    findings = assessed([models["all"]], 0.1).findings
    heard = [SiteReport(site="s", status="ok", findings=findings, rhythm=r) for r in rhythms]
    draft = ExamReport(id="e", protocol="valves", outcome="refer", age_group="child", sites=heard)
    report = outcome.conclude(draft, 3)
    assert (report.outcome, report.rhythm) == ("nothing_found", rhythm)


def examined(models, age_group, *recordings, **settings):
    """Each recording is a probability, or None for a refused one, and the assessment's changes."""
    exam = Examination(ExamSettings(**settings).plan(), [models["all"]], age_group)
    for site, (probability, changes) in zip(PLAN.sites * 2, recordings, strict=False):
        exam.redo(site)
        exam.record(assessed(exam.models, probability).model_copy(update=changes), "r")
    return exam.report()


CLEAR, FAN = (0.1, {}), (0.1, {"too_noisy": True, "noise": "fan"})
HUM, RUBBED = (None, {"too_noisy": True, "noise": "hum"}), (None, {"fault": "rubbing"})
IRREGULAR = (0.1, {"rhythm": "irregular"})


@pytest.mark.parametrize(
    ("recordings", "expected"),
    [
        ([CLEAR, CLEAR, CLEAR, FAN], ("nothing_found", None, None)),
        ([CLEAR, CLEAR, FAN, FAN], ("could_not_assess", "too_noisy", "fan")),
        ([HUM, HUM, HUM, FAN], ("could_not_assess", "too_noisy", "hum")),
        ([CLEAR, FAN, RUBBED, RUBBED], ("could_not_assess", "too_few_sites", None)),
        ([FAN, FAN, FAN, (0.9, FAN[1])], ("refer", None, None)),
        ([FAN, FAN, FAN, FAN, CLEAR, CLEAR, CLEAR], ("nothing_found", None, None)),
        ([CLEAR, CLEAR, CLEAR, CLEAR, FAN, FAN], ("nothing_found", None, None)),
    ],
)
def test_a_noisy_site_can_refer_and_cannot_clear(models, recordings, expected):
    report = examined(models, "adult", *recordings)
    assert (report.outcome, report.fault, report.noise) == expected
    assert ("Switch off fans" in (report.reason or "")) == (report.noise == "fan")


def test_a_noisy_lone_result_is_an_answer_only_if_it_refers(models):
    for probability, is_answer in [(0.1, False), (0.9, True)]:
        result = assessed([models["all"]], probability).model_copy(update=FAN[1])
        assert outcome.result_assessed(result) == outcome.result_refers(result) == is_answer


def test_an_adult_who_is_irregular_at_two_sites_is_referred_and_counted_apart(models):
    twice = [IRREGULAR, CLEAR, IRREGULAR, CLEAR]
    report = examined(models, "adult", *twice)
    assert (report.outcome, report.referred_by) == ("refer", ["rhythm"])
    assert (report.sound_outcome, report.rhythm) == ("nothing_found", "irregular")
    assert examined(models, "adult", *twice, CLEAR).outcome == "refer"
    assert examined(models, "adult", IRREGULAR, CLEAR, CLEAR, CLEAR).outcome == "nothing_found"
    assert examined(models, None, *twice).outcome == "nothing_found"
    turned_off = examined(models, "adult", *twice, refer_irregular_rhythm=False)
    assert (turned_off.outcome, turned_off.referred_by) == ("nothing_found", [])

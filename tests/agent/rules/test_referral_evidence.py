"""The rule for `referral`, on counted cases and on simulated fleets."""

import random

import pytest
from scipy.stats import binom, binomtest

from hsagent.messages.assessment import Finding, OtherFinding
from hsagent.messages.exam import ExamReport, SiteReport
from hsagent.rules.evidence import Case, Screened, judge, outcome_by_model
from hsagent.rules.shares import Share

OUTCOMES = ("refer", "nothing_found", "could_not_assess")


def counted(source, ill=(), healthy=(), referred=None):
    """Each class has its counts of referred, cleared and not assessed."""
    return [
        Case(f"{source} {sick} {outcome} {referred} {n}", source, sick, outcome, referred)
        for sick, counts in ((True, ill), (False, healthy))
        for outcome, count in zip(OUTCOMES, counts, strict=False)
        for n in range(count)
    ]


def fleet(rng, sensitivity, specificity, kiosks, ill=60, healthy=100):
    chances = [(True, sensitivity)] * ill + [(False, 1 - specificity)] * healthy
    return [
        Case(str(n), f"kiosk {rng.randrange(kiosks)}", sick, OUTCOMES[rng.random() >= chance])
        for n, (sick, chance) in enumerate(chances)
    ]


def passes_in_100(make):
    return sum(judge(make(random.Random(seed))).use == "referral" for seed in range(100))


@pytest.mark.parametrize(
    ("sensitivity", "specificity", "kiosks", "least", "most"),
    [
        (1, 1, 40, 100, 100),
        (0.9, 0.9, 1, 97, 100),
        (0.9, 0.9, 6, 97, 100),
        (0.9, 0.9, 40, 97, 100),
        (0.6, 0.95, 6, 0, 3),
        (0.95, 0.7, 6, 0, 3),
        (0.5, 0.5, 40, 0, 0),
    ],
)
def test_good_models_pass_and_bad_ones_fail(sensitivity, specificity, kiosks, least, most):
    assert least <= passes_in_100(lambda rng: fleet(rng, sensitivity, specificity, kiosks)) <= most


@pytest.mark.parametrize(("kiosks", "people"), [(2, 200), (40, 10), (100, 4)])
def test_a_model_that_only_tells_sources_apart_fails(kiosks, people):
    def cases(rng):
        # Half of the kiosks are on wards, where nine in ten are ill, and it refers everyone there.
        return [
            Case(f"{k} {n}", str(k), rng.random() < (0.9, 0.1)[k % 2], OUTCOMES[k % 2])
            for k in range(kiosks)
            for n in range(people)
        ]

    pooled = judge(cases(random.Random(0)))
    assert min(pooled.ill.right.value, pooled.healthy.right.value) > 0.85
    assert passes_in_100(cases) == 0


GOOD = counted("a", (90, 10), (10, 190))


@pytest.mark.parametrize(
    ("cases", "status", "why"),
    [
        (GOOD, "passes", "meet the rule"),
        (GOOD + counted("b", (3, 2), (2, 3)), "passes", "meet the rule"),
        (GOOD + counted("b", (1, 6)), "fails", "on b, sensitivity is 0.143"),
        (GOOD + counted("b", (), (15, 15)), "fails", "on b, specificity is 0.500"),
        (GOOD + counted("b", (), (0, 14, 8)), "fails", "on b, 36% of the healthy were not"),
        (GOOD + [c for k in "bcdefghijk" for c in counted(k, (0, 1))], "fails", "10 small sources"),
        (counted("a", (88, 0, 12), (0, 100)), "fails", "12.0% of the ill were not assessed"),
        (counted("a", (100,), (0, 88, 12)), "fails", "12.0% of the healthy were not assessed"),
        (counted("a", (90, 0, 10), (0, 90, 10)), "passes", "meet the rule"),
        (counted("a", (74, 26), (0, 100)), "fails", "sensitivity is 0.740"),
        (counted("a", (19,), (0, 60)), "needs_more", "at least 1 more ill people"),
        (counted("a", (200,)) + counted("b", (), (0, 200)), "needs_more", "have both classes"),
        ([], "needs_more", "20 more ill and 20 more healthy"),
    ],
)
def test_the_verdict_says_why(cases, status, why):
    verdict = judge(cases)
    assert verdict.status == status
    assert why in verdict.reason


def test_refusals_never_raise_a_figure():
    fields = judge(counted("a", (20, 0, 80), (0, 95, 5))).age_fields()
    assert (fields["use"], fields["sensitivity"], fields["specificity"]) == ("research", 0.2, 0.95)
    assert (fields["ill_not_assessed"], fields["healthy_not_assessed"]) == (0.8, 0.05)


def test_examining_people_again_adds_no_evidence():
    cases = counted("a", (16, 4), (3, 17))
    once, often = judge(cases), judge(cases * 4 + cases[:1] * 60)
    assert (often.status, often.figures()) == ("needs_more", once.figures())


def test_the_diagnoses_asked_for_are_enough_and_are_needed():
    def cases(ill, healthy):
        return counted("a", (round(0.8 * ill), round(0.2 * ill)), (0, healthy))

    asked = judge(cases(5, 12))
    assert (asked.more_ill, asked.more_healthy) == (19, 8)
    assert judge(cases(25, 20)).status == "passes"
    assert judge(cases(20, 20)).status == "needs_more"


def test_a_handful_of_people_asks_only_for_the_least_counts():
    asked = judge(counted("a", (2, 1), (3, 10)))
    assert (asked.more_ill, asked.more_healthy) == (17, 7)


def test_diagnosing_mostly_referred_people_is_corrected_or_stated():
    # Of 100 ill and 1,000 healthy it refers 60 and 50. A tenth of the rest are diagnosed.
    cases = counted("a", (60,), (50,), True) + counted("a", (0, 4), (0, 95), False)
    stated, corrected = judge(cases), judge(cases, Screened(110, 990))
    assert stated.ill.right.value == 60 / 64
    assert "not corrected" in stated.age_fields()["caveat"]
    assert (corrected.ill.right.value, corrected.healthy.right.value) == (0.6, 0.95)
    assert corrected.status == "fails"
    assert "are corrected" in corrected.caveat


def test_a_good_model_passes_once_enough_unreferred_people_are_diagnosed():
    referred, screened = counted("a", (95,), (50,), True), Screened(145, 955)
    early = judge(referred + counted("a", (), (0, 3), False), screened)
    assert (early.status, early.more_not_referred) == ("needs_more", 17)
    assert judge(referred + counted("a", (0, 1), (0, 190), False), screened).status == "passes"


def followed_up(cases, rng, share):
    """The verdict when all of the referred are diagnosed, and `share` of the rest."""
    cases = [case._replace(referred=case.outcome == "refer") for case in cases]
    referred = sum(case.referred for case in cases)
    diagnosed = [case for case in cases if case.referred or rng.random() < share]
    return judge(diagnosed, Screened(referred, len(cases) - referred))


@pytest.mark.parametrize(
    ("sensitivity", "specificity", "share", "least", "most"),
    [(0.9, 0.9, 0.2, 27, 30), (0.6, 0.95, 0.2, 0, 1), (0.6, 0.95, 0.03, 0, 1)],
)
def test_small_kiosks_that_follow_up_few_of_the_unreferred(
    sensitivity, specificity, share, least, most
):
    verdicts = [
        followed_up(fleet(rng, sensitivity, specificity, 40, 100, 1900), rng, share)
        for rng in map(random.Random, range(30))
    ]
    assert least <= sum(verdict.use == "referral" for verdict in verdicts) <= most


def test_the_correction_hides_neither_a_bad_source_nor_telling_sources_apart():
    rng = random.Random(0)
    bad = fleet(rng, 0.95, 0.95, 5, 200, 3000) + counted("noisy", (10,), (120, 60))
    assert "on noisy, specificity" in followed_up(bad, rng, 0.2).reason
    apart = counted("ward", (180,), (20,)) + counted("school", (0, 20), (0, 980))
    assert "telling the sources apart" in followed_up(apart, rng, 0.3).reason


@pytest.mark.parametrize(("count", "size"), [(0, 7), (15, 20), (40, 40), (700, 1000)])
def test_shares_agree_with_scipy(count, size):
    share = Share(count / size, size)
    interval = binomtest(count, size).proportion_ci(method="wilson")
    assert (share.low, share.high) == pytest.approx(tuple(interval), abs=1e-4)
    assert share.chance_if_truly(0.75) == pytest.approx(binom.cdf(count, size, 0.75))


@pytest.mark.parametrize(
    ("positives", "noisy", "outcome"),
    [
        ([False, True, None, None], False, "refer"),
        ([False, False, False, None], False, "nothing_found"),
        ([False, False, False, False], True, "could_not_assess"),
        ([False, None, None, None], False, "could_not_assess"),
        ([None] * 4, False, "could_not_assess"),
    ],
)
def test_a_shadow_models_outcome_owes_nothing_to_other_causes(positives, noisy, outcome):
    def site(positive):
        if positive is None:
            return SiteReport(site="x", status="poor_signal")
        live = Finding(probability=0.9, positive=True, use="referral", model="old@1")
        shadow = OtherFinding(
            probability=0.5, positive=positive, use="research", model="new@2", label="murmur"
        )
        found = {"findings": {"murmur": live}, "other_findings": {"new@2": shadow}}
        return SiteReport(site="x", status="ok", rhythm="irregular", too_noisy=noisy, **found)

    exam = ExamReport(
        id="e",
        protocol="four",
        outcome="refer",
        age_group="adult",
        danger_signs=["fainting"],
        sites=[site(positive) for positive in positives],
    )
    assert outcome_by_model(exam, "new@2") == outcome

"""Every rule that refers. The kiosk, `analyze`, the evaluation and the dashboard all ask here.

These are pure functions of messages, which docs/reference/outcomes.md gives in words. The property
tests in tests/agent/exam/test_outcome.py hold them to these invariants:

1. Danger signs and rhythm aside, an exam refers exactly when one of its sites does.
2. One more site never takes a referral away, and the order of the sites changes nothing.
3. Nothing is found only when enough sites were usable and quiet.
4. A finding refers only where its model fits the person's age.
5. A result at an unknown age refers only if it would for both a child and an adult.
6. Loading a research model, a shadow or a model for another age changes neither the outcome nor a
   deciding model's finding.
7. A danger sign always refers, and leaves the models' own outcome as it was.
8. Practice refers nobody.
9. A finding that may not refer never has the `use` of `referral`.
"""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, TypeVar

from hsagent.messages.ages import AGE_GROUPS, ages_named_in
from hsagent.messages.assessment import AgeGroup, Assessment, Finding, Rhythm, Use
from hsagent.messages.exam import ExamReport, Outcome, ReferralCause, SiteReport
from hsagent.rules.noise import too_noisy_reason

F = TypeVar("F", bound=Finding)

_REASONS = {
    "too_few_sites": "Too few sites gave a clear recording.",
    "no_referral_model": "No model that is good enough for referrals applies to this person.",
}
_RHYTHM_REASON = "Irregular rhythm at two or more sites: an ECG is needed."
_IRREGULAR_SITES_TO_REFER = 2


# Which model may decide, and at what threshold. An age group of None is an unknown age.


def may_refer(uses: Mapping[AgeGroup, Use], age_group: AgeGroup | None) -> bool:
    """Whether a model with these uses decides for this person, whatever age they may be."""
    return all(uses.get(group) == "referral" for group in _possible(age_group))


def threshold_for(thresholds: Mapping[AgeGroup, float], age_group: AgeGroup | None) -> float:
    """The age group's own threshold, or else the strictest, which is the highest."""
    strictest = max(thresholds.values())
    return thresholds.get(age_group, strictest) if age_group else strictest


def decides(finding: Finding, age_group: AgeGroup | None) -> bool:
    """Whether a finding counts towards an outcome. Those of release 0.1.0 carry no `ages`."""
    if finding.use != "referral":
        return False
    ages = ages_named_in(finding.population) if finding.ages is None else finding.ages
    return all(group in ages for group in _possible(age_group))


def deciding(findings: Mapping[str, F], age_group: AgeGroup | None) -> dict[str, F]:
    return {label: found for label, found in findings.items() if decides(found, age_group)}


def any_refers(findings: Mapping[str, Finding], age_group: AgeGroup | None) -> bool:
    return any(finding.positive for finding in deciding(findings, age_group).values())


def _possible(age_group: AgeGroup | None) -> tuple[AgeGroup, ...]:
    return (age_group,) if age_group else AGE_GROUPS


# One recording, outside an exam.


def result_assessed(result: Assessment) -> bool:
    """Whether a result is an answer about a person. A site of an exam is not: its exam is."""
    alone = getattr(result, "exam_id", None) is None and not result.practice
    if not (alone and result.status == "ok" and deciding(result.findings, result.age_group)):
        return False
    return not result.too_noisy or any_refers(result.findings, result.age_group)


def result_refers(result: Assessment) -> bool:
    """Whether one recording, outside an exam, refers the person.

    Args:
        result: An assessment, or a `result` message from a kiosk of any release.

    Returns:
        True if a referral model that fits the person's age is positive. False does not clear
        anyone: it is also the answer for poor sound, for practice and for a site of an exam.

    Raises nothing.
    """
    return result_assessed(result) and any_refers(result.findings, result.age_group)


def as_practice(assessment: Assessment) -> Assessment:
    """Practice refers nobody, even at a dashboard that has never heard of practice."""
    withheld = {"use": "research", "withheld": "practice"}
    findings = {
        label: finding.model_copy(update=withheld if finding.use == "referral" else {})
        for label, finding in assessment.findings.items()
    }
    return assessment.model_copy(update={"practice": True, "findings": findings})


# An exam.


def attempt_that_counts(attempts: Sequence[Assessment], age_group: AgeGroup | None) -> int:
    """Which of a site's recordings stands: the last that refers, is quiet, is usable, or was made.

    Recording a site again until it comes out negative must not be a way to clear someone. So, too,
    an adult's irregular rhythm stands against a regular one that was heard no better.
    """

    def standing(index: int) -> tuple[bool, bool, bool, bool, int]:
        attempt = attempts[index]
        usable = attempt.status == "ok"
        refers = usable and any_refers(attempt.findings, age_group)
        irregular = age_group == "adult" and attempt.rhythm == "irregular"
        return refers, usable, usable and not attempt.too_noisy, usable and irregular, index

    return max(range(len(attempts)), key=standing)


def concern(finding: Finding) -> tuple[bool, bool, float]:
    """Orders one label's findings. Thresholds differ only where different models answered."""
    if finding.threshold is None:
        margin = finding.probability if finding.positive else -finding.probability
    else:
        margin = log_odds(finding.probability) - log_odds(finding.threshold)
    return finding.use == "referral", finding.positive, margin


def highest(site_findings: Iterable[Mapping[str, F]]) -> dict[str, F]:
    """An exam's findings: for each label, that of its most worrying site."""
    found: dict[str, F] = {}
    for site in site_findings:
        for label, finding in site.items():
            found[label] = max(found.get(label, finding), finding, key=concern)
    return found


def conclude(
    exam: ExamReport,
    min_usable_sites: int,
    can_clear: bool = True,
    names_loudest_site: Collection[str] = (),
    refer_irregular_rhythm: bool = True,
) -> ExamReport:
    """The exam with its findings and outcome, from its sites, age group and danger signs.

    `can_clear` says whether any loaded model may refer this person, and only chooses the reason.
    `names_loudest_site` holds the IDs of the models whose highest score marks the loudest site.
    """
    usable = [site for site in exam.sites if site.status == "ok"]
    by_sound, fault = _by_sound(exam.sites, exam.age_group, min_usable_sites, can_clear)
    noise = _commonest_noise(exam.sites) if fault == "too_noisy" else None
    irregular_sites = sum(site.rhythm == "irregular" for site in usable)
    by_rhythm = (
        refer_irregular_rhythm
        and exam.age_group == "adult"
        and irregular_sites >= _IRREGULAR_SITES_TO_REFER
    )
    causes = {
        "model": by_sound == "refer",
        "danger_sign": bool(exam.danger_signs),
        "rhythm": by_rhythm,
    }
    fields: dict[str, Any] = {
        "findings": {
            label: _with_loudest_site(label, finding, usable, names_loudest_site)
            for label, finding in highest(site.findings for site in usable).items()
        },
        "other_findings": highest(site.other_findings for site in usable),
        "rhythm": "irregular" if by_rhythm else _rhythm(usable),
        "sound_outcome": by_sound,
        "outcome": by_sound,
        "fault": fault,
        "noise": noise,
        "reason": too_noisy_reason(noise) if noise else fault and _REASONS[fault],
        "referred_by": [cause for cause, holds in causes.items() if holds],
        "urgent": "chest_pain" in exam.danger_signs,
    }
    referred = {"outcome": "refer", "fault": None, "noise": None}
    if by_rhythm:
        fields |= referred | {"reason": _RHYTHM_REASON}
    if exam.danger_signs:
        signs = ", ".join(exam.danger_signs).replace("_", " ")
        reason = f"Danger sign: {signs}." + " Get care now." * fields["urgent"]
        fields |= referred | {"reason": reason}
    return exam.model_copy(update=fields)


def sound_outcome(exam: ExamReport) -> Outcome:
    """The outcome that the models alone gave, for a message from a kiosk of any release."""
    if exam.sound_outcome:
        return exam.sound_outcome
    return "could_not_assess" if exam.referred_by == ["danger_sign"] else exam.outcome


def referred_by(exam: ExamReport) -> list[ReferralCause]:
    """What referred the person, for a message from a kiosk of any release."""
    if exam.outcome != "refer":
        return []
    return exam.referred_by or ["model"]


def _by_sound(
    sites: Sequence[SiteReport], age_group: AgeGroup | None, min_usable_sites: int, can_clear: bool
) -> tuple[Outcome, str | None]:
    usable = [site for site in sites if site.status == "ok"]
    # One clear site can show that something is there, but not that nothing is.
    if any(any_refers(site.findings, age_group) for site in usable):
        return "refer", None
    labels = {label for site in usable for label in deciding(site.findings, age_group)}
    if not labels and (usable or not can_clear):
        return "could_not_assess", "no_referral_model"
    quiet = [deciding(site.findings, age_group) for site in usable if not site.too_noisy]
    cleared = min((sum(label in found for found in quiet) for label in labels), default=0)
    if labels and cleared >= min_usable_sites:
        return "nothing_found", None
    lost_to_noise = sum(site.too_noisy for site in sites)
    if lost_to_noise and cleared + lost_to_noise >= min_usable_sites:
        return "could_not_assess", "too_noisy"
    return "could_not_assess", "too_few_sites"


def _commonest_noise(sites: Sequence[SiteReport]) -> str:
    noises = sorted(site.noise or "fan" for site in sites if site.too_noisy)
    return max(noises, key=noises.count)


def _with_loudest_site(
    label: str, finding: Finding, usable: Sequence[SiteReport], able: Collection[str]
) -> Finding:
    heard = [site for site in usable if label in site.findings]
    if not finding.positive or len(heard) < 2 or set(finding.model.split("+")) - set(able):
        return finding
    loudest = max(heard, key=lambda site: concern(site.findings[label]))
    return finding.model_copy(update={"loudest_site": loudest.site})


def _rhythm(usable: Sequence[SiteReport]) -> Rhythm | None:
    """Irregular if it was so at half of the sites that could tell."""
    told = [site.rhythm for site in usable if site.rhythm]
    if not told:
        return None
    return "irregular" if 2 * told.count("irregular") >= len(told) else "regular"


def log_odds(probability: float) -> float:
    """The logit of a probability, kept finite by the six decimals that findings carry."""
    bounded = min(max(probability, 1e-6), 1 - 1e-6)
    return math.log(bounded / (1 - bounded))

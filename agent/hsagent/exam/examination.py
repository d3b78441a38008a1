"""One person's exam: which site is next, and what the sites add up to."""

import re
import statistics
from collections.abc import Mapping, Sequence
from uuid import uuid4

from hsagent.messages.assessment import Assessment, Finding
from hsagent.messages.exam import AgeGroup, ExamReport, Outcome, SiteReport
from hsagent.models.findings import combine_sites
from hsagent.models.runner import Model
from hsagent.protocols import ExamProtocol

_REASONS = {
    "too_few_sites": "Too few sites gave a clear recording.",
    "no_referral_model": "No model that is good enough for referrals applies to this person.",
}
# A card's population is whatever its trainer typed.
_AGE_WORDS = {
    "child": "child|pa?ediatric|infant|neonat|newborn|adolescent",
    "adult": "adult|elderly",
}


def applies(model: Model, age_group: AgeGroup) -> bool:
    """False where the model's card names the other age group and not this one."""
    population = (model.card.population or "").lower()
    named = {group for group, words in _AGE_WORDS.items() if re.search(words, population)}
    return age_group in named or not named


def can_clear(models: Sequence[Model], age_group: AgeGroup) -> bool:
    """Whether an exam with these models could ever end in "nothing found"."""
    used = [model for model in models if applies(model, age_group)]
    research = {model.label for model in used if model.card.use == "research"}
    return any(model.label not in research for model in used)


def refers(findings: Mapping[str, Finding]) -> bool:
    return any(finding.positive and finding.use == "referral" for finding in findings.values())


class Examination:
    """A model for another age group is not run at all, so no finding of its can be misread."""

    def __init__(
        self,
        protocol: ExamProtocol,
        models: Sequence[Model],
        age_group: AgeGroup,
        reference: str | None = None,
        simulated: bool = False,
    ) -> None:
        self.id = str(uuid4())
        self.protocol, self.age_group = protocol, age_group
        self._reference, self._simulated = reference, simulated
        self.models = [model for model in models if applies(model, age_group)]
        self.not_for_age = {
            model.label: f"This model is for {model.card.population} only."
            for model in models
            if all(model.label != used.label for used in self.models)
        }
        self._skipped = dict(self.not_for_age)
        self._sites = [SiteReport(site=site, status="pending") for site in protocol.sites]
        self._index = 0

    @property
    def site(self) -> SiteReport | None:
        """The site in hand, or None after the last."""
        return self._sites[self._index] if self._index < len(self._sites) else None

    @property
    def has_recordings(self) -> bool:
        return any(site.attempts for site in self._sites)

    def record(self, assessment: Assessment, result_id: str) -> None:
        """A usable recording moves the exam on. A poor one waits to be retried or skipped."""
        site = self._sites[self._index]
        self._sites[self._index] = SiteReport(
            site=site.site,
            status=assessment.status,
            result_id=result_id,
            attempts=site.attempts + 1,
            reason=assessment.reason,
            fault=assessment.fault,
            usable_s=assessment.usable_s,
            heart_rate_bpm=assessment.heart_rate_bpm,
            findings=assessment.findings,
        )
        self._skipped |= assessment.skipped
        self._index += assessment.status == "ok"

    def skip(self) -> None:
        site = self._sites[self._index]
        if site.status == "pending":
            site.status = "skipped"
        self._index += 1

    def report(self) -> ExamReport:
        """The exam as it would stand if it ended now."""
        usable = [site for site in self._sites if site.status == "ok"]
        findings = combine_sites(self.models, [site.findings for site in usable])
        outcome, fault = self._decide(findings, usable)
        rates_bpm = [site.heart_rate_bpm for site in usable if site.heart_rate_bpm]
        ran = {*findings, *(id_ for f in findings.values() for id_ in f.model.split("+"))}
        return ExamReport(
            id=self.id,
            reference=self._reference,
            age_group=self.age_group,
            protocol=self.protocol.name,
            outcome=outcome,
            fault=fault,
            reason=_REASONS[fault] if fault else None,
            interrupted=self.site is not None,
            simulated=self._simulated,
            heart_rate_bpm=round(statistics.median(rates_bpm), 1) if rates_bpm else None,
            findings=findings,
            skipped={what: why for what, why in self._skipped.items() if what not in ran},
            sites=[site.model_copy() for site in self._sites],
        )

    def _decide(
        self, findings: Mapping[str, Finding], usable: Sequence[SiteReport]
    ) -> tuple[Outcome, str | None]:
        # One clear site can show that something is there, but not that nothing is.
        if refers(findings):
            return "refer", None
        heard_at = [
            sum(label in site.findings for site in usable)
            for label, finding in findings.items()
            if finding.use == "referral"
        ]
        if min(heard_at, default=0) >= self.protocol.min_usable_sites:
            return "nothing_found", None
        if not heard_at and (usable or not can_clear(self.models, self.age_group)):
            return "could_not_assess", "no_referral_model"
        return "could_not_assess", "too_few_sites"

"""One person's exam: which site is next, and what has been recorded at each."""

import statistics
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any
from uuid import uuid4

from hsagent.errors import UserError
from hsagent.exam.person import Person
from hsagent.exam.slip_code import code_for
from hsagent.messages.assessment import Assessment, Finding
from hsagent.messages.exam import AgeGroup, DangerSign, ExamReport, Sex, SiteReport
from hsagent.models.findings import for_age
from hsagent.models.roles import applies as applies
from hsagent.models.roles import decides_for, not_for_age
from hsagent.models.runner import Model
from hsagent.rules import outcome
from hsagent.rules.protocols import ExamProtocol


def can_clear(models: Sequence[Model], age_group: AgeGroup | None) -> bool:
    """Whether an exam with these models could ever end in "nothing found"."""
    return any(decides_for(model, age_group) for model in models)


def refers(findings: Mapping[str, Finding], age_group: AgeGroup | None = None) -> bool:
    """Whether any finding refers. With no age group, each counts for one that it is for."""
    groups: Sequence[AgeGroup] = [age_group] if age_group else ["child", "adult"]
    return any(outcome.any_refers(findings, group) for group in groups)


@dataclass(frozen=True)
class _Attempt:
    site: str
    result_id: str
    assessment: Assessment  # As it was given, so that it can be judged for another age.
    model_ids: frozenset[str]  # The models that were running.


class Examination:
    """One person's exam, a site at a time.

    Screen each site with `models`, which leaves out those for another age group, and give the
    assessment to `record`. `report` gives the exam as it stands at any moment.

    Args:
        protocol: The sites, and how many must be usable to find nothing.
        models: All the loaded models.
        age_group: "child", "adult", or None if it is not known.
        reference: The programme's own number for the person. Never a name.
        simulated: Marks an exam whose sound was not a person's.
        age_years: Whole years. Where given, they settle the age group.
        sex: "female", "male" or "other".
        consent: Whether the sound may be kept and sent.
        danger_signs: Any of "chest_pain", "breathlessness" and "fainting". Each refers by itself.

    Raises:
        UserError: One of the person's details is impossible.
    """

    def __init__(
        self,
        protocol: ExamProtocol,
        models: Sequence[Model],
        age_group: AgeGroup | None,
        reference: str | None = None,
        simulated: bool = False,
        *,
        age_years: int | None = None,
        sex: Sex | None = None,
        consent: bool = False,
        danger_signs: Iterable[DangerSign] = (),
    ) -> None:
        self.id, self.protocol = str(uuid4()), protocol
        self._loaded, self._simulated = list(models), simulated
        self._attempts: list[_Attempt] = []
        self._finished: set[str] = set()  # Sites that were accepted or skipped.
        self._repeating: str | None = None
        self.person = Person()
        self.correct(
            age_group=age_group,
            reference=reference,
            age_years=age_years,
            sex=sex,
            consent=consent,
            danger_signs=list(danger_signs),
        )

    @property
    def age_group(self) -> AgeGroup | None:
        return self.person.age_group

    @property
    def site(self) -> SiteReport | None:
        """The site in hand, or None after the last."""
        waiting = (site for site in self.protocol.sites if site not in self._finished)
        name = self._repeating or next(waiting, None)
        return self._site_report(name) if name else None

    @property
    def redoing(self) -> bool:
        return self._repeating is not None

    @property
    def has_recordings(self) -> bool:
        return bool(self._attempts)

    @property
    def worth_keeping(self) -> bool:
        """False for an exam that holds nothing yet, and may be dropped."""
        return self.has_recordings or bool(self.person.danger_signs)

    def record(self, assessment: Assessment, result_id: str) -> Assessment:
        """Take a recording of the site in hand, and return it as judged for this person.

        A usable recording moves the exam on, even a noisy one: ask `needs_quiet`, and `redo` it.
        A poor one waits to be retried or skipped.
        """
        running = frozenset(model.id for model in self.models)
        self._attempts.append(_Attempt(self._in_hand(), result_id, assessment, running))
        if assessment.status == "ok":
            self.skip()
        return for_age(assessment, self._loaded, self.age_group)

    def needs_quiet(self, site: str) -> bool:
        """Whether a site is worth recording again: too noisy to clear, and referring nobody."""
        report = self._site_report(site)
        return report.too_noisy and not outcome.any_refers(report.findings, self.age_group)

    def skip(self) -> None:
        """Leave the site in hand, with whatever it has."""
        self._finished.add(self._in_hand())
        self._repeating = None

    def redo(self, site: str) -> None:
        """Go back to a site. Its recording stands until a usable one replaces it.

        A recording that refers is never replaced by one that doesn't.
        """
        if site not in self.protocol.sites:
            raise UserError(f"this exam has no site {site!r}: use {', '.join(self.protocol.sites)}")
        self._repeating = site

    def correct(self, **changes: Any) -> None:
        """Change some of the person's details, named as for a new exam, and keep the rest.

        The sites are judged again for the new age. One that was recorded without a model that
        now decides is pending again, so read `site` and `models` afresh.
        """
        self.person = self.person.changed(**changes)
        self.models = [model for model in self._loaded if applies(model, self.age_group)]
        self.not_for_age = not_for_age(self._loaded, self.age_group)
        accepted = {a.site for a in self._attempts if a.assessment.status == "ok"}
        self._finished -= {site for site in accepted if self._site_report(site).status != "ok"}

    def report(self) -> ExamReport:
        """The exam as it would stand if it ended now."""
        sites = [self._site_report(site) for site in self.protocol.sites]
        rates_bpm = [s.heart_rate_bpm for s in sites if s.status == "ok" and s.heart_rate_bpm]
        draft = ExamReport(
            id=self.id,
            code=code_for(self.id),
            protocol=self.protocol.name,
            outcome="could_not_assess",
            interrupted=not self._finished.issuperset(self.protocol.sites),
            simulated=self._simulated,
            heart_rate_bpm=round(statistics.median(rates_bpm), 1) if rates_bpm else None,
            sites=sites,
            **self.person.model_dump(),
        )
        clearable = can_clear(self._loaded, self.age_group)
        able = {model.id for model in self.models if model.card.names_loudest_site}
        report = outcome.conclude(
            draft,
            self.protocol.min_usable_sites,
            clearable,
            able,
            self.protocol.refer_irregular_rhythm,
        )
        report.skipped = self._never_checked(report)
        return report

    def _in_hand(self) -> str:
        if self.site is None:
            raise UserError("the exam has no site left: call redo() to record one again")
        return self.site.site

    def _site_report(self, site: str) -> SiteReport:
        made = [attempt for attempt in self._attempts if attempt.site == site]
        needed = {model.id for model in self._loaded if decides_for(model, self.age_group)}
        judged = []
        for attempt in made:
            assessment = for_age(attempt.assessment, self._loaded, self.age_group)
            refers_now = outcome.any_refers(assessment.findings, self.age_group)
            if assessment.status != "ok" or refers_now or needed <= attempt.model_ids:
                judged.append((attempt.result_id, assessment))
        if not judged:
            status = "skipped" if site in self._finished else "pending"
            return SiteReport.model_validate(
                {"site": site, "status": status, "attempts": len(made)}
            )
        counts = outcome.attempt_that_counts([found for _, found in judged], self.age_group)
        result_id, assessment = judged[counts]
        shared = SiteReport.model_fields.keys() & Assessment.model_fields.keys()
        fields = {name: getattr(assessment, name) for name in shared}
        return SiteReport(site=site, result_id=result_id, attempts=len(made), **fields)

    def _never_checked(self, report: ExamReport) -> dict[str, str]:
        skipped: dict[str, str] = {}
        for attempt in self._attempts:
            skipped |= attempt.assessment.skipped
        answers = [*report.findings.values(), *report.other_findings.values()]
        ran = {*report.findings, *(id_ for found in answers for id_ in found.model.split("+"))}
        return {what: why for what, why in (skipped | self.not_for_age).items() if what not in ran}

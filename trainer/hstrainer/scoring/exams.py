"""Puts a manifest's scored recordings together as exams, and decides each by the kiosk's rules."""

from collections.abc import Sequence
from dataclasses import dataclass

from hsagent.exam.sites import site_named
from hsagent.messages.ages import AGE_GROUPS
from hsagent.messages.assessment import AgeGroup, Assessment, Finding
from hsagent.messages.exam import ExamReport, Outcome, SiteReport
from hsagent.rules import outcome
from hsagent.rules.protocols import usable_sites_needed
from hstrainer.manifest.exams import age_group_in, group_into_exams
from hstrainer.manifest.labels import is_blank
from hstrainer.manifest.recording import Recording
from hstrainer.scoring.recordings import Scored


@dataclass(frozen=True)
class ScoredExam:
    """One visit's recordings, or a subject's where the manifest has no visits."""

    sites: Sequence[Scored]
    report: ExamReport  # As a kiosk would have ended it.
    if_allowed: ExamReport  # The same, had the card let the model refer this person.

    @property
    def first(self) -> Recording:
        return self.sites[0].recording

    @property
    def truth(self) -> bool | None:
        """Whether any of its recordings is labelled positive. None if none is labelled."""
        labels = [site.recording.label for site in self.sites if site.recording.label is not None]
        return any(labels) if labels else None

    @property
    def finding(self) -> Finding | None:
        return next(iter(self.if_allowed.findings.values()), None)

    @property
    def by_model(self) -> Outcome:
        """The outcome by the model alone, allowed to decide. A referral for rhythm is not its."""
        return outcome.sound_outcome(self.if_allowed)

    def cells(self, column: str) -> list[str]:
        """The different things that its rows say in a column."""
        cells = (site.recording.columns.get(column, "") for site in self.sites)
        return [cell for cell in dict.fromkeys(cells) if not is_blank(cell)]


def exams_of(scored: Sequence[Scored]) -> list[ScoredExam]:
    """Group scored recordings into exams, and decide each."""
    visits = group_into_exams(scored, lambda one: one.recording)
    return [ScoredExam(sites, decide(sites), decide(sites, True)) for sites in visits]


def decide(sites: Sequence[Scored], allowed: bool = False) -> ExamReport:
    """Decide one exam by the kiosk's rules.

    The sites that were recorded stand for the protocol, since a data set may have any number.
    With `allowed`, the model decides whatever its card says of its use and ages.
    """
    age_group = age_group_in([site.recording for site in sites])
    attempts: dict[str, list[Assessment]] = {}
    for number, one in enumerate(sites):
        cell = one.recording.columns.get("site", "")
        name = f"recording_{number}" if is_blank(cell) else site_named(cell) or cell.casefold()
        attempts.setdefault(name, []).append(
            _allowed(one.assessment) if allowed else one.assessment
        )
    draft = ExamReport(
        id="evaluation",
        protocol="custom",
        outcome="could_not_assess",
        age_group=age_group,
        sites=[_site_report(name, made, age_group) for name, made in attempts.items()],
    )
    able = {model.id for one in sites for model in one.models if model.card.names_loudest_site}
    return outcome.conclude(draft, usable_sites_needed(len(attempts)), names_loudest_site=able)


def _allowed(assessment: Assessment) -> Assessment:
    anyone = {"use": "referral", "ages": list(AGE_GROUPS)}
    findings = {label: f.model_copy(update=anyone) for label, f in assessment.findings.items()}
    return assessment.model_copy(update={"findings": findings})


def _site_report(name: str, made: list[Assessment], age_group: AgeGroup | None) -> SiteReport:
    counts = made[outcome.attempt_that_counts(made, age_group)]
    shared = SiteReport.model_fields.keys() & Assessment.model_fields.keys()
    return SiteReport(site=name, **{field: getattr(counts, field) for field in shared})

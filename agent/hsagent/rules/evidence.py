"""The one rule by which a model earns `referral`, for the trainer and the dashboard alike.

It judges one age group's diagnosed exams, of people who set neither the model's weights nor its
thresholds. docs/reference/models.md states it in words.
"""

import hashlib
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

from hsagent.messages.ages import AGE_GROUPS
from hsagent.messages.assessment import Finding, Use
from hsagent.messages.exam import ExamReport, Outcome, SiteReport
from hsagent.rules.outcome import conclude, log_odds, sound_outcome
from hsagent.rules.protocols import usable_sites_needed
from hsagent.rules.shares import Share, share_of

RULE_VERSION = 3

LEAST_PEOPLE = 20  # Of each class.
LEAST_SENSITIVITY = 0.75
LEAST_SPECIFICITY = 0.8
MOST_NOT_ASSESSED = 0.1  # Of each class.
_INTERVAL_MARGIN = 0.15  # How far under its limit a pooled figure's interval may reach.
_LEAST_COMPARABLE = 10  # People of each class in sources that have both classes.
# Sensitivity + specificity - 1 within sources. An AUC of 0.75 gives about this at its best cut.
_LEAST_YOUDEN = 0.4
_SMALL_SOURCE = 10  # With fewer people of a class, a source is also judged in a pool.
_LEAST_TO_FAIL = 5  # People of a class. A source with fewer is judged only in that pool.
_FALSE_ALARM = 0.05  # The chance of failing any source on a figure that is just at its limit.
_LEAST_NOT_REFERRED = 20  # Diagnosed people who must stand for all who were not referred.
_MOST_PROJECTED = 5000

_CLASS = {True: "ill", False: "healthy"}
_RIGHT: dict[bool, Outcome] = {True: "refer", False: "nothing_found"}
_FIGURE = {True: ("sensitivity", LEAST_SENSITIVITY), False: ("specificity", LEAST_SPECIFICITY)}
_CORRECTED = "Referred people were diagnosed more often, and the figures are corrected for that."
_UNCORRECTED = (
    "Mostly referred people were diagnosed, and the figures are not corrected for that:"
    " sensitivity may be too high, and specificity too low."
)


class Case(NamedTuple):
    """One diagnosed exam."""

    person: str
    source: str  # The kiosk, clinic or data set.
    ill: bool
    outcome: Outcome  # By this model alone: no danger sign, rhythm or other model.
    referred: bool | None = None  # What really happened, which may be why they were diagnosed.


class Screened(NamedTuple):
    """The numbers of exams, diagnosed or not, from which the cases came."""

    referred: int
    not_referred: int


class ClassFigures(NamedTuple):
    """How a model did among the ill, or among the healthy. Shares are None with no people."""

    people: int
    right: Share | None  # Sensitivity or specificity. An exam that was not assessed is not right.
    not_assessed: Share | None


@dataclass(frozen=True)
class Verdict:
    """Whether the cases earn `referral`, why, and what is still needed."""

    status: Literal["passes", "needs_more", "fails"]
    reason: str
    ill: ClassFigures
    healthy: ClassFigures
    # With `needs_more`, the fewest further diagnoses that would do if the figures hold.
    more_ill: int = 0
    more_healthy: int = 0
    more_not_referred: int = 0  # Of either class, so they count towards the other two.
    caveat: str | None = None

    @property
    def use(self) -> Use:
        return "referral" if self.status == "passes" else "research"

    def age_fields(self) -> dict[str, Any]:
        """This age group's entry on a model card, but for its threshold."""
        shares = {
            "sensitivity": self.ill.right,
            "specificity": self.healthy.right,
            "ill_not_assessed": self.ill.not_assessed,
            "healthy_not_assessed": self.healthy.not_assessed,
        }
        return {name: share and round(share.value, 4) for name, share in shares.items()} | {
            "use": self.use,
            "people": self.ill.people + self.healthy.people,
            "reason": self.reason,
            "caveat": self.caveat,
        }

    def figures(self) -> dict[str, Any]:
        """The counts and intervals, for a model card's `figures`. Lists start with the healthy."""
        classes = (self.healthy, self.ill)
        rates = {"sensitivity": self.ill.right, "specificity": self.healthy.right}
        return {name: share.rounded() for name, share in rates.items() if share} | {
            "subjects_by_class": [own.people for own in classes],
            "not_assessed_by_class": [o.not_assessed and o.not_assessed.rounded() for o in classes],
        }


_Weighted = Sequence[tuple[Case, float]]
_Factors = dict[bool | None, float]  # By `Case.referred`. Empty where nothing is corrected.


def judge(cases: Sequence[Case], screened: Screened | None = None) -> Verdict:
    """Apply the rule to one age group's cases. Each person counts once, however many their exams.

    With `screened`, the figures are corrected for referred people being diagnosed more often.
    """
    factors, more_not_referred, caveat = _correction(cases, screened)
    counted = _each_person_once(cases)
    weighted = _corrected(counted, factors)
    ill, healthy = (_class_figures(weighted, c) for c in (True, False))
    if factors and ill.right:
        ill = ill._replace(right=_allowing_for_unseen_misses(ill.right, weighted, factors))
    pooled = {True: ill, False: healthy}
    comparable = _corrected(_within_sources(counted), factors)
    within = {c: _class_figures(comparable, c) for c in _CLASS}
    verdict = Verdict("fails", "", ill, healthy, caveat=caveat)

    too_few = _too_few(pooled, within, more_not_referred)
    # A sample of referred people alone would condemn any model's specificity.
    failures = [] if more_not_referred else list(_failing_sources(counted, factors))
    if not too_few:
        failures = [*_under_limits(pooled, within), *failures]
    if failures:
        return replace(verdict, reason=failures[0])
    more = _more_needed(pooled, within)
    if not (too_few or any(more.values())):
        return replace(verdict, status="passes", reason="its exams meet the rule for referral")
    wanted = [f"{more[c]} more {name}" for c, name in _CLASS.items() if more[c]]
    needs = f": diagnose at least {' and '.join(wanted)} people" if wanted else ""
    if factors:
        needs += ", or more of those who were not referred"
    return replace(
        verdict,
        status="needs_more",
        reason=(too_few or "the figures are still too uncertain") + needs,
        more_ill=more[True],
        more_healthy=more[False],
        more_not_referred=more_not_referred,
    )


def failure_in_rooms(cases_by_room: Mapping[str, Sequence[Case]]) -> str | None:
    """Why a model may not refer, going by the same exams with each room's noise added; or None.

    A room may leave any number unassessed. It may not give more people the opposite answer than
    the limits on sensitivity and specificity allow in quiet.
    """
    for room, cases in cases_by_room.items():
        weighted = _each_person_once(cases)
        for ill, (_, least) in _FIGURE.items():
            _, right, missed = _class_figures(weighted, ill)
            wrong = 1 - right.value - missed.value if right and missed else 0
            if wrong > 1 - least + 1e-9:
                fate = "had nothing found" if ill else "were referred"
                return f"with {room}, {wrong:.0%} of the {_CLASS[ill]} {fate}, over {1 - least:.0%}"
    return None


def outcome_by_model(exam: ExamReport, model_id: str) -> Outcome:
    """How an exam would have ended by one model alone, had that model been allowed to decide.

    A model leaves no trace in an exam whose sound was all refused, so ask about every exam made
    while it was loaded: leaving those out would flatter it.
    """
    allowed = {"use": "referral", "ages": list(AGE_GROUPS)}

    def alone(site: SiteReport) -> SiteReport:
        every: list[Finding] = [*site.findings.values(), *site.other_findings.values()]
        own = {f.model: f.model_copy(update=allowed) for f in every if f.model == model_id}
        return site.model_copy(update={"findings": own, "other_findings": {}})

    draft = exam.model_copy(update={"sites": [alone(site) for site in exam.sites]})
    return sound_outcome(conclude(draft, usable_sites_needed(len(exam.sites))))


def training_key(subject: str, file_stem: str) -> str:
    """The hash by which a model card's `trained_on` lists a recording without naming anyone."""
    name = f"{subject}/{file_stem}".casefold()
    return hashlib.sha256(name.encode(errors="replace")).hexdigest()[:8]


def _each_person_once(cases: Sequence[Case]) -> _Weighted:
    exams = Counter((case.person, case.ill) for case in cases)
    return [(case, 1 / exams[case.person, case.ill]) for case in cases]


def _correction(
    cases: Sequence[Case], screened: Screened | None
) -> tuple[_Factors, int, str | None]:
    """The weights by referral, how many more unreferred people a correction needs, and the caveat.

    The correction is Begg and Greenes's: each diagnosed exam stands for the undiagnosed ones with
    the same referral. It assumes that nothing else chose who was diagnosed.
    """
    diagnosed = Counter(case.referred for case in cases if case.referred is not None)
    factors: _Factors = {}
    more, caveat = 0, _UNCORRECTED if diagnosed[True] > diagnosed[False] else None
    if screened and diagnosed:
        totals = {
            True: max(screened.referred, diagnosed[True]),
            False: max(screened.not_referred, diagnosed[False]),
        }
        caveat = None
        if diagnosed[True] * totals[False] > diagnosed[False] * totals[True]:
            people = len({case.person for case in cases if case.referred is False})
            more = max(0, min(_LEAST_NOT_REFERRED - people, totals[False] - diagnosed[False]))
            caveat = _UNCORRECTED if more else _CORRECTED
        if caveat == _CORRECTED:
            # The mean weight stays 1, beside any cases that came from no screening.
            scale = diagnosed.total() / sum(totals.values())
            factors = {was: scale * totals[was] / count for was, count in diagnosed.items()}
    return factors, more, caveat


def _corrected(weighted: _Weighted, factors: _Factors) -> _Weighted:
    return [(case, weight * factors.get(case.referred, 1.0)) for case, weight in weighted]


def _allowing_for_unseen_misses(
    sensitivity: Share, weighted: _Weighted, factors: _Factors
) -> Share:
    """Sensitivity with the precision that it would have if it were truly at its lowest bound.

    Misses hide among the unreferred. A thin sample of them may hold none, and look precise.
    """
    lowest = LEAST_SENSITIVITY - _INTERVAL_MARGIN
    per_person = factors[False] * lowest + factors[True] * (1 - lowest)
    size = sum(weight for case, weight in weighted if case.ill) / per_person
    return sensitivity._replace(size=min(sensitivity.size, size))


def _class_figures(weighted: _Weighted, ill: bool) -> ClassFigures:
    own = [(case, weight) for case, weight in weighted if case.ill == ill]
    right, not_assessed = (
        share_of((case.person, weight, case.outcome == outcome) for case, weight in own)
        for outcome in (_RIGHT[ill], "could_not_assess")
    )
    return ClassFigures(len({case.person for case, _ in own}), right, not_assessed)


def _within_sources(weighted: _Weighted) -> _Weighted:
    """Weights that give each source the same part in both classes (Mantel and Haenszel's).

    Recognising the source then earns nothing, and a source with one class drops out.
    """
    totals: dict[tuple[str, bool], float] = defaultdict(float)
    for case, weight in weighted:
        totals[case.source, case.ill] += weight
    return [
        (case, weight * other / (other + totals[case.source, case.ill]))
        for case, weight in weighted
        if (other := totals[case.source, not case.ill])
    ]


_ByClass = dict[bool, ClassFigures]


def _too_few(pooled: _ByClass, within: _ByClass, more_not_referred: int) -> str | None:
    if more_not_referred:
        return f"{more_not_referred} more people who were not referred need a diagnosis"
    if any(own.people < LEAST_PEOPLE for own in pooled.values()):
        return f"there are fewer than {LEAST_PEOPLE} people of each class"
    if any(own.people < _LEAST_COMPARABLE for own in within.values()):
        return f"the sources that have both classes hold fewer than {_LEAST_COMPARABLE} of each"
    return None


def _under_limits(pooled: _ByClass, within: _ByClass) -> Iterator[str]:
    for ill, own in pooled.items():
        if own.not_assessed and (share := own.not_assessed.value) > MOST_NOT_ASSESSED:
            limit = f"over {MOST_NOT_ASSESSED:.0%}"
            yield f"{share:.1%} of the {_CLASS[ill]} were not assessed, {limit}"
    for ill, own in pooled.items():
        name, least = _FIGURE[ill]
        if own.right and own.right.value < least:
            yield f"over all sources, {name} is {own.right.value:.3f}, under {least}"
    youden = sum(own.right.value for own in within.values() if own.right) - 1
    if youden <= _LEAST_YOUDEN:
        yield (
            f"within a source, sensitivity and specificity add up to {1 + youden:.2f}, not over"
            f" {1 + _LEAST_YOUDEN}: it may be telling the sources apart"
        )


def _failing_sources(weighted: _Weighted, factors: _Factors) -> Iterator[str]:
    """The sources whose figures are worse than chance can explain, given how many there are.

    One source has too few unreferred people to weight up, so the limit is moved and not the counts.
    """
    by_source = defaultdict(list)
    for case, weight in weighted:
        by_source[case.source].append((case, weight))
    if factors:
        # With no unreferred person diagnosed, a source's healthy are just its false alarms.
        for source, pairs in by_source.items():
            if all(case.referred for case, _ in pairs):
                by_source[source] = [pair for pair in pairs if pair[0].ill]
    for ill, (name, least) in _FIGURE.items():
        expected = least if ill else _uncorrected(least, weighted, factors)
        each = {source: _class_figures(own, ill) for source, own in sorted(by_source.items())}
        groups = {source: own for source, own in each.items() if own.people}
        small = [source for source, own in groups.items() if own.people < _SMALL_SOURCE]
        if len(small) > 1:
            pool = [pair for source in small for pair in by_source[source]]
            groups[f"the {len(small)} small sources together"] = _class_figures(pool, ill)
        groups = {source: own for source, own in groups.items() if own.people >= _LEAST_TO_FAIL}
        for source, (_, right, missed) in groups.items():
            if right is None or missed is None:
                continue
            rare = _FALSE_ALARM / len(groups)
            if Share(1 - missed.value, missed.size).chance_if_truly(1 - MOST_NOT_ASSESSED) < rare:
                yield f"on {source}, {missed.value:.0%} of the {_CLASS[ill]} were not assessed"
            if right.chance_if_truly(expected) < rare:
                yield f"on {source}, {name} is {right.value:.3f}, clearly under {expected:.2g}"


def _uncorrected(specificity: float, weighted: _Weighted, factors: _Factors) -> float:
    """What a true specificity would look like among the people who were diagnosed."""
    seen, true = (_class_figures(w, False).right for w in (weighted, _corrected(weighted, factors)))
    if not (seen and true and 0 < seen.value < true.value < 1):
        return specificity
    return 1 / (1 + math.exp(log_odds(true.value) - log_odds(seen.value) - log_odds(specificity)))


def _more_needed(pooled: _ByClass, within: _ByClass) -> dict[bool, int]:
    """By class, the further people that the counts and intervals need, at the present figures."""
    more = {
        c: max(0, LEAST_PEOPLE - pooled[c].people, _LEAST_COMPARABLE - within[c].people)
        for c in _CLASS
    }

    def grown(own: ClassFigures, extra: int) -> Share:
        value, size = own.right or (0.0, 0.0)
        return Share(value, size * (1 + extra / max(own.people, 1)))

    def doubt(ill: bool, extra: int = 0) -> float:
        share = grown(within[ill], more[ill] + extra)
        return (share.value - share.low) ** 2

    for ill, (_, least) in _FIGURE.items():
        if grown(pooled[ill], 0).value >= least:
            while grown(pooled[ill], more[ill]).low < least - _INTERVAL_MARGIN:
                more[ill] += 1
    if any(own.people < _LEAST_COMPARABLE for own in within.values()):
        return more  # So few people's index says nothing of how many it will take.
    youden = sum(grown(own, 0).value for own in within.values()) - 1
    # Newcombe's interval for a difference of two shares.
    while (
        youden > _LEAST_YOUDEN > youden - math.sqrt(doubt(True) + doubt(False))
        and sum(more.values()) < _MOST_PROJECTED
    ):
        more[max(_CLASS, key=lambda ill: doubt(ill) - doubt(ill, 1))] += 1
    return more

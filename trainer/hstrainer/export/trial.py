"""Judges a finished bundle on people who set neither its weights nor its thresholds.

The test rows go through the agent's own screening, in the bundle's own precision, and make exams
by the kiosk's rules. They decide whom the model may refer and which traits it may report, and
change nothing that it computes.
"""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from hsagent.messages.assessment import AgeGroup
from hsagent.messages.scope import reasons_by_age
from hsagent.models.card import TRAIT_VALUES, AgeCard, Card, PartialTrait
from hsagent.models.runner import Model
from hsagent.rules import evidence
from hstrainer import metrics
from hstrainer.export.evidence import Figures
from hstrainer.manifest.exams import visit_of
from hstrainer.manifest.recording import Recording
from hstrainer.scoring.cases import cases_of, screened_in, tally_of
from hstrainer.scoring.exams import ScoredExam, exams_of
from hstrainer.scoring.overlap import seen_subjects
from hstrainer.scoring.recordings import score_recordings
from hstrainer.scoring.rooms import outcomes_by_room, score_in_rooms
from hstrainer.scoring.traits import reliable_values, trait_figures

_JUDGED_COLUMNS = ("visit", "site", "referred", "timing", "grade", "loudest_site")
_ECG_ONLY = "the rules for referral cover heart sound, and this model takes only an ECG"


def rows_to_judge(model: Model, recordings: Sequence[Recording]) -> list[Recording]:
    """The labelled test rows of people not seen in training, and their visits' other sites."""
    seen = seen_subjects([model], recordings)
    tested = [r for r in recordings if r.split == "test" and r.subject not in seen]
    rows = [r for r in tested if r.label is not None]
    visits = {visit_of(r) for r in rows} - {None}
    return rows + [r for r in recordings if r.label is None and visit_of(r) in visits]


def trial_digest(rows: Sequence[Recording]) -> str:
    """A fingerprint of the rows and the rule, so that a stale verdict is never kept."""
    described = [
        (r.key, r.source, r.label, r.age_group, r.screened, *map(r.columns.get, _JUDGED_COLUMNS))
        for r in rows
    ]
    return hashlib.sha256(json.dumps([evidence.RULE_VERSION, described]).encode()).hexdigest()[:16]


def judged_card(model: Model, test_rows: Sequence[Recording], trained_sources: set[str]) -> Card:
    """The card of a yes-or-no model, with the uses, traits and figures that the rows support.

    A row of unknown age counts only where the model is for one age group alone.
    """
    groups = list(model.card.age_cards)
    assumed = groups[0] if len(groups) == 1 else None
    rows = [replace(r, age_group=r.age_group or assumed) for r in test_rows]
    card = card_from_exams(model.card, exams_of(score_recordings([model], rows)), trained_sources)
    if not model.needs_sound:
        research = {"use": "research", "reason": _ECG_ONLY}
        ages = {group: age.model_copy(update=research) for group, age in card.age_cards.items()}
        return _with_ages(card, ages, {})
    return _held_in_rooms(card, model, rows) if card.use == "referral" else card


def _held_in_rooms(card: Card, model: Model, rows: Sequence[Recording]) -> Card:
    """The card with `referral` only for the age groups in which it holds in every room too."""
    by_room = {room: exams_of(own) for room, own in score_in_rooms([model], rows).items()}
    ages, figures = dict(card.age_cards), dict(card.figures["test"])
    for group, age in card.age_cards.items():
        own = {
            room: [exam for exam in exams if exam.report.age_group == group]
            for room, exams in by_room.items()
        }
        by_source = {
            source: outcomes_by_room({room: _by_source(e)[source] for room, e in own.items()})
            for source in figures[group]["by_source"]
            if not figures[group]["by_source"][source]["trained_on"]
        }
        failure = evidence.failure_in_rooms({room: cases_of(e) for room, e in own.items()})
        figures[group] = figures[group] | {
            "rooms": outcomes_by_room(own),
            "rooms_by_unseen_source": by_source,
            "failure_in_rooms": failure,
        }
        if failure and age.use == "referral":
            ages[group] = age.model_copy(update={"use": "research", "reason": failure})
    return _with_ages(card, ages, {"test": figures})


def _with_ages(card: Card, ages: dict[AgeGroup, AgeCard], figures: Figures) -> Card:
    reasons = reasons_by_age({group: age.reason or "" for group, age in ages.items()})
    fields = {
        "use": "referral" if any(a.use == "referral" for a in ages.values()) else "research",
        "ages": ages,
        "figures": card.figures | figures | {"use": reasons},
    }
    return card.model_copy(update=fields)


def card_from_exams(card: Card, exams: Sequence[ScoredExam], trained_sources: set[str]) -> Card:
    """As `judged_card`, for exams that are already scored, and with no rooms."""
    exams = [exam for exam in exams if exam.truth is not None]
    ages, figures = {}, {}
    for group, age in card.age_cards.items():
        own = [exam for exam in exams if exam.report.age_group == group]
        ages[group], figures[group] = _for_age(age, own, trained_sources)
    if not any(exam.report.age_group for exam in exams) and exams:
        why = "the test rows give no ages: add an age column, or give --ages"
        ages = {group: age.model_copy(update={"reason": why}) for group, age in ages.items()}
    traits = {"all": trait_figures(exams)} | {
        source: trait_figures(own) for source, own in _by_source(exams).items()
    }
    traits = {source: found for source, found in traits.items() if found}
    judged = _with_ages(card, ages, {"test": figures, "traits": traits})
    return judged.model_copy(update=_reliable_traits(card, traits))


def _for_age(
    age: AgeCard, exams: Sequence[ScoredExam], trained_sources: set[str]
) -> tuple[AgeCard, Figures]:
    cases, screened = cases_of(exams), screened_in(exams)
    verdict = evidence.judge(cases, screened)
    by_source = {
        source: _figures(own, evidence.judge(cases_of(own)))
        | {"trained_on": source in trained_sources}
        for source, own in _by_source(exams).items()
    }
    return AgeCard(threshold=age.threshold, **verdict.age_fields()), {
        "all": _figures(exams, verdict) if exams else None,
        "by_source": by_source,
        "unheard": sum(exam.finding is None for exam in exams),
        # With these two, anyone can apply the rule again.
        "cases": tally_of(cases),
        "screened": screened and list(screened),
    }


def _by_source(exams: Sequence[ScoredExam]) -> dict[str, list[ScoredExam]]:
    sources = sorted({exam.first.source for exam in exams})
    return {source: [exam for exam in exams if exam.first.source == source] for source in sources}


def _figures(exams: Sequence[ScoredExam], verdict: evidence.Verdict) -> Figures:
    """The rule's figures, and the AUC of the exams that have a score."""
    figures = {"count": len(exams)} | verdict.figures()
    scored = [(e.truth, e.finding.probability, e.first.subject) for e in exams if e.finding]
    if scored and (auc := metrics.auc_estimate(*zip(*scored, strict=True))):
        figures["auc"] = [None if value is None else round(value, 4) for value in auc]
    return figures


def _reliable_traits(card: Card, by_source: dict[str, Figures]) -> dict[str, Any]:
    """The card's fields for the traits, of which each keeps only its reliable values."""
    whole, partial = {}, {}
    for name, trait in card.traits.items():
        values = reliable_values(name, by_source)
        if values == set(TRAIT_VALUES[name]):
            whole[name] = trait
        elif values:
            partial[name] = PartialTrait(output=trait.output, cut=trait.cut, value=values.pop())
    named = by_source.get("all", {}).get("loudest_site", {}).get("by_answer", {})
    # The loudest site has no field for withholding one value, so it is all of them or none.
    every_site = bool(named) and reliable_values("loudest_site", by_source) == set(named)
    return {"traits": whole, "partial_traits": partial, "names_loudest_site": every_site}

"""Judges a finished bundle on people who set neither its weights nor its thresholds.

The test rows go through the agent's own screening, in the bundle's own precision, and make exams
by the kiosk's rules. They decide whom the model may refer and which traits it may tell, and change
nothing that it computes.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hsagent.messages.ages import AGE_GROUPS
from hsagent.messages.scope import people_named
from hsagent.models.card import AgeCard, Card
from hsagent.models.runner import Model
from hstrainer.export.evidence import Figures, figures_of, use_of
from hstrainer.manifest.recording import Recording
from hstrainer.scoring.exams import ScoredExam, exams_of
from hstrainer.scoring.recordings import score_recordings
from hstrainer.scoring.traits import trait_figures

_TRAIT_LEAST_RIGHT = 0.8
_TRAIT_FEWEST_EXAMS = 20
_TRAIT_FEWEST_IN_SOURCE = 10


def judged_card(model: Model, test_rows: Sequence[Recording], trained_sources: set[str]) -> Card:
    """The card of a yes-or-no model, with the uses, traits and figures that the rows support.

    A row of unknown age counts only where the model is for one age group alone.
    """
    card = model.card
    groups = list(card.age_cards)
    assumed = groups[0] if len(groups) == 1 else None
    rows = [replace(r, age_group=r.age_group or assumed) for r in test_rows]
    exams = [e for e in exams_of(score_recordings([model], rows)) if e.truth is not None]

    ages, figures = {}, {}
    for group, age in card.age_cards.items():
        own = [exam for exam in exams if exam.report.age_group == group]
        ages[group], figures[group] = _for_age(age, own, trained_sources)
    if not any(exam.report.age_group for exam in exams) and exams:
        why = "the test rows give no ages: add an age_group column, or give --ages"
        ages = {group: age.model_copy(update={"reason": why}) for group, age in ages.items()}
    told = {"all": trait_figures(exams)} | {
        source: trait_figures([exam for exam in exams if exam.first.source == source])
        for source in sorted({exam.first.source for exam in exams})
    }
    told = {source: found for source, found in told.items() if found}
    reasons = [f"for {people_named([g])}, {ages[g].reason}" for g in AGE_GROUPS if g in ages]
    fields: dict[str, Any] = {
        "use": "referral" if any(a.use == "referral" for a in ages.values()) else "research",
        "ages": ages,
        "traits": {name: trait for name, trait in card.traits.items() if _holds(name, told)},
        "names_loudest_site": _holds("loudest_site", told),
        "figures": card.figures | {"test": figures, "traits": told, "use": "; ".join(reasons)},
    }
    return card.model_copy(update=fields)


def _for_age(
    age: AgeCard, exams: Sequence[ScoredExam], trained_sources: set[str]
) -> tuple[AgeCard, Figures]:
    heard = [exam for exam in exams if exam.finding]
    by_source = {
        source: _figures([exam for exam in heard if exam.first.source == source], age)
        | {"trained_on": source in trained_sources}
        for source in sorted({exam.first.source for exam in heard})
    }
    pooled = _figures(heard, age) if heard else None
    use, why = use_of(by_source, pooled)
    measured = {
        name: pooled[name][0]
        for name in ("sensitivity", "specificity")
        if pooled and name in pooled
    }
    people = len({exam.first.subject for exam in heard})
    judged = AgeCard(use=use, threshold=age.threshold, people=people, reason=why, **measured)
    return judged, {"all": pooled, "by_source": by_source, "unheard": len(exams) - len(heard)}


def _figures(exams: Sequence[ScoredExam], age: AgeCard) -> Figures:
    chances = np.array([[exam.finding.probability] for exam in exams if exam.finding])
    truth = np.array([bool(exam.truth) for exam in exams], np.int64)
    return figures_of([exam.first.subject for exam in exams], truth, chances, age.threshold)


def _holds(trait: str, told: dict[str, dict[str, Any]]) -> bool:
    """Right often enough in all, and in each source that has enough exams to say."""
    counts = {source: found[trait] for source, found in told.items() if trait in found}
    return counts.get("all", {"of": 0})["of"] >= _TRAIT_FEWEST_EXAMS and all(
        found["right"] >= _TRAIT_LEAST_RIGHT * found["of"]
        for found in counts.values()
        if found["of"] >= _TRAIT_FEWEST_IN_SOURCE
    )

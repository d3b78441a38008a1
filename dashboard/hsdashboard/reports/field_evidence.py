"""Judges a model by its results on the kiosks, under the trainer's own rule for referral."""

import threading
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from sqlalchemy import Connection, Row, and_, select

from hsagent.errors import UserError
from hsagent.messages.assessment import AgeGroup
from hsagent.messages.exam import Outcome
from hsagent.messages.package import Package
from hsagent.messages.scope import uses_on_card
from hsagent.models.promotion import card_in
from hsagent.rules.evidence import Case, Verdict, judge, training_key
from hsdashboard.fleet import models_in_use
from hsdashboard.reports.people import Pseudonyms, finished_exams, screened_by_age
from hsdashboard.store.clinical_tables import model_answers, model_counts
from hsdashboard.store.diagnoses import condition_for, has_condition
from hsdashboard.store.districts import Visible, among
from hsdashboard.store.measures import age_group_of_band
from hsdashboard.store.tables import records

_MOST_SITES = 16  # Of an exam, when looking for its recordings on a model card.
# A verdict on thousands of people takes seconds, and an open page asks for it every few.
KEPT_FROM_PEOPLE, KEPT_S = 1000, 600.0

_kept: dict[object, tuple[float, dict[AgeGroup, Verdict]]] = {}  # With when each runs out.
_judging = threading.Lock()


def verdicts(
    connection: Connection,
    package: Package,
    simulated: bool = False,
    visible: Visible = None,
    running_on: Sequence[str] | None = None,
) -> dict[AgeGroup, Verdict]:
    """The verdict for each age group on a model's card, from diagnosed people whom it never met.

    Raises UserError if its card can't be read, or if no diagnosis speaks to its label.
    """
    model, label, card = package.manifest.model, package.manifest.label, card_in(package)
    if (condition := condition_for(label)) is None:
        raise UserError(f"no diagnosis that clinicians can record speaks to the label {label}")
    try:
        groups, trained_on = list(uses_on_card(card)), set(card.get("trained_on", ()))
        tested = card.get("figures", {}).get("test", {})
        in_rooms = {group: tested.get(group, {}).get("failure_in_rooms") for group in groups}
    except (TypeError, AttributeError, LookupError):
        raise UserError("the package has no readable model card: sign the bundle again") from None
    if running_on is None:
        in_use = models_in_use.by_model(connection)
        running_on = [kiosk for each in in_use if each.details.id == model for kiosk in each.kiosks]

    # By when the kiosk had the model: an exam whose sound was all refused doesn't name it.
    c, ran, answer = records.c, model_counts.c, model_answers.c
    while_loaded = [
        *finished_exams(simulated),
        and_(ran.model == model, ran.simulated == simulated, *among(ran.kiosk, visible)),
        and_(c.kiosk == ran.kiosk, c.number >= ran.first_record),
        (c.number <= ran.last_record) | ran.kiosk.in_(running_on),
    ]
    diagnosed = connection.execute(
        select(c.kiosk, c.id, c.reference, c.age_band, c.review, c.diagnoses, answer.outcome)
        .outerjoin_from(
            records, model_answers, (answer.record == c.number) & (answer.model == model)
        )
        .where(c.diagnoses.is_not(None), *while_loaded)
    ).all()
    met = _seen_in_training(connection, trained_on, set(map(_person, diagnosed)))
    cases = defaultdict(list)
    for exam in diagnosed:
        if (person := _person(exam)) not in met:
            ill = has_condition(condition, exam.diagnoses.split())
            outcome: Outcome = exam.outcome or "could_not_assess"
            case = Case(person, exam.kiosk, ill, outcome, referred=exam.review is not None)
            cases[age_group_of_band(exam.age_band)].append(case)
    screened = screened_by_age(connection, *while_loaded)
    found = {group: judge(cases[group], screened.get(group)) for group in groups}
    # No number of diagnoses answers a failure in the trainer's rooms, so none must be asked for.
    return found | {
        group: replace(found[group], status="fails", reason=str(failure))
        for group, failure in in_rooms.items()
        if failure
    }


def recent_verdicts(
    connection: Connection,
    package: Package,
    simulated: bool,
    visible: frozenset[str] | None,
    running_on: Sequence[str],
) -> dict[AgeGroup, Verdict]:
    """`verdicts` for a page. Those on very many people may be up to `KEPT_S` old."""
    key = connection.engine, package.signed.manifest, simulated, visible
    with _judging:
        for old in [each for each, (until_s, _) in _kept.items() if until_s < time.monotonic()]:
            del _kept[old]
        if key in _kept:
            return _kept[key][1]
        found = verdicts(connection, package, simulated, visible, running_on)
        if (
            sum(each.ill.people + each.healthy.people for each in found.values())
            >= KEPT_FROM_PEOPLE
        ):
            _kept[key] = time.monotonic() + KEPT_S, found
        return found


def _seen_in_training(connection: Connection, trained_on: set[str], people: set[str]) -> set[str]:
    """Those people with an exam whose recordings, as a data set names them, are on the card."""
    if not trained_on:
        return set()
    c, names = records.c, Pseudonyms(connection)
    exported = select(c.kiosk, c.id, c.reference).where(c.diagnoses.is_not(None), c.consent)
    met = set()
    for exam in connection.execute(exported):
        if _person(exam) not in people:
            continue
        subject = names.subject(exam.kiosk, exam.id, exam.reference)
        visit = names.visit(exam.kiosk, exam.id)
        keys = (training_key(subject, f"{visit}-{place + 1}") for place in range(_MOST_SITES))
        if not trained_on.isdisjoint(keys):
            met.add(_person(exam))
    return met


def _person(exam: Row[*tuple[Any, ...]]) -> str:
    return (
        f"{exam.kiosk} reference {exam.reference}" if exam.reference else f"{exam.kiosk} {exam.id}"
    )

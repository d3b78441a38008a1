"""Keeps count of each model's answers, and sets them beside the diagnoses."""

from collections.abc import Collection, Iterable
from typing import Any

from sqlalchemy import Connection, case, delete, insert

from hsagent.messages.exam import Exam
from hsagent.rules.evidence import outcome_by_model
from hsagent.rules.outcome import sound_outcome
from hsagent.rules.protocols import usable_sites_needed
from hsdashboard.store.clinical_tables import model_answers, model_counts
from hsdashboard.store.database import storable, upsert_many
from hsdashboard.store.diagnoses import condition_for, has_condition


def answers_of(exam: Exam) -> dict[str, tuple[str, bool | None]]:
    """Each model's label and whether it was positive, or None if it heard too little to clear.

    It is the model's own answer, whatever else referred the person.
    """
    scored = [
        (site, {each.model for each in (*site.findings.values(), *site.other_findings.values())})
        for site in exam.sites
        if site.status == "ok"
    ]
    needed = max(1, usable_sites_needed(len(exam.sites)))
    if sound_outcome(exam) == "nothing_found":  # The kiosk may be set to need fewer.
        needed = min(needed, sum(not site.too_noisy for site, _ in scored))
    answers = {}
    beside = ((finding.label, finding) for finding in exam.other_findings.values())
    for label, finding in (*exam.findings.items(), *beside):
        # A sender may leave the findings out of its sites.
        its_sites = [pair for pair in scored if finding.model in pair[1]] or scored
        clears = sum(not site.too_noisy for site, _ in its_sites) >= needed
        answers[finding.model] = label, finding.positive if finding.positive or clears else None
    return answers


def count_exams(connection: Connection, exams: Iterable[tuple[int, Exam]]) -> None:
    """Add new exams, each with its record's number. The caller holds their kiosks' locks."""
    rows: dict[tuple[str, str, bool], dict[str, Any]] = {}
    for number, exam in sorted(exams, key=lambda pair: pair[0]):
        for model_id, (label, positive) in answers_of(exam).items():
            model = storable(model_id, 100)
            first = {"model": model, "kiosk": exam.kiosk, "simulated": exam.simulated}
            first |= {"label": storable(label, 100), "exams": 0, "positives": 0}
            first |= {"first_record": number}
            row = rows.setdefault((model, exam.kiosk, exam.simulated), first)
            row["exams"] += positive is not None
            row["positives"] += bool(positive)
            row["last_record"] = number
    if rows:
        statement, values = upsert_many(connection, model_counts, list(rows.values()))
        old, new = model_counts.c, statement.excluded
        earlier, later = new.first_record < old.first_record, new.last_record > old.last_record
        merged: dict[str, Any] = {name: old[name] + new[name] for name in ("exams", "positives")}
        merged["first_record"] = case((earlier, new.first_record), else_=old.first_record)
        merged["last_record"] = case((later, new.last_record), else_=old.last_record)
        keys = list(model_counts.primary_key)
        connection.execute(
            statement.on_conflict_do_update(index_elements=keys, set_=merged), values
        )


def note_diagnosis(
    connection: Connection, number: int, exam: Exam, diagnoses: Collection[str]
) -> None:
    """Replace what a record adds to each model's agreement. With no diagnosis it adds nothing."""
    connection.execute(delete(model_answers).where(model_answers.c.record == number))
    shared = {"record": number, "kiosk": exam.kiosk, "simulated": exam.simulated}
    rows = {
        storable(model, 100): shared
        | {"model": storable(model, 100), "referred": exam.outcome == "refer", "positive": positive}
        | {
            "diseased": has_condition(condition, diagnoses),
            "outcome": outcome_by_model(exam, model),
        }
        for model, (label, positive) in answers_of(exam).items()
        if diagnoses and positive is not None and (condition := condition_for(label))
    }
    if rows:
        connection.execute(insert(model_answers), list(rows.values()))

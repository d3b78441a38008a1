"""Keeps count of each model's answers, and sets them beside the diagnoses."""

from collections.abc import Collection, Iterable
from typing import Any

from sqlalchemy import Connection, delete, insert

from hsagent.messages.exam import Exam
from hsagent.rules.outcome import sound_outcome
from hsdashboard.store.clinical_tables import model_answers, model_counts
from hsdashboard.store.database import storable, upsert_many
from hsdashboard.store.diagnoses import condition_for, has_condition


def answers_of(exam: Exam) -> dict[str, tuple[str, bool]]:
    """Each model's label and whether it was positive. An inconclusive negative is no answer."""
    beside = ((finding.label, finding) for finding in exam.other_findings.values())
    conclusive = sound_outcome(exam) != "could_not_assess" or exam.fault == "no_referral_model"
    return {
        storable(finding.model, 100): (storable(label, 100), finding.positive)
        for label, finding in (*exam.findings.items(), *beside)
        if finding.positive or conclusive
    }


def count_exams(connection: Connection, exams: Iterable[Exam]) -> None:
    """Add exams that were not stored before. The caller holds their kiosks' locks."""
    rows: dict[tuple[str, str, bool], dict[str, Any]] = {}
    for exam in exams:
        for model, (label, positive) in answers_of(exam).items():
            first = {"model": model, "kiosk": exam.kiosk, "simulated": exam.simulated}
            first |= {"label": label, "exams": 0, "positives": 0}
            row = rows.setdefault((model, exam.kiosk, exam.simulated), first)
            row["exams"] += 1
            row["positives"] += positive
    if rows:
        statement, values = upsert_many(connection, model_counts, list(rows.values()))
        sums = {n: model_counts.c[n] + statement.excluded[n] for n in ("exams", "positives")}
        keys = list(model_counts.primary_key)
        merging = statement.on_conflict_do_update(index_elements=keys, set_=sums)
        connection.execute(merging, values)


def note_diagnosis(
    connection: Connection, number: int, exam: Exam, diagnoses: Collection[str]
) -> None:
    """Replace what a record adds to each model's agreement. With no diagnosis it adds nothing."""
    connection.execute(delete(model_answers).where(model_answers.c.record == number))
    shared = {"record": number, "kiosk": exam.kiosk, "simulated": exam.simulated}
    rows = [
        shared
        | {"model": model, "referred": exam.outcome == "refer", "positive": positive}
        | {"diseased": has_condition(condition, diagnoses)}
        for model, (label, positive) in answers_of(exam).items()
        if diagnoses and (condition := condition_for(label))
    ]
    if rows:
        connection.execute(insert(model_answers), rows)

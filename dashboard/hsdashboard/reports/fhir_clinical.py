"""The FHIR resources that tell of the person and of their follow-up."""

import re
from collections.abc import Iterator
from typing import Any
from urllib.parse import quote

from hsagent.messages.exam import Exam
from hsagent.rules.outcome import referred_by
from hsdashboard.reports.records import Record
from hsdashboard.store.diagnoses import in_words

Json = dict[str, Any]

OUR_CODES = "urn:hsagent:code"
LOINC = "http://loinc.org"
UCUM = "http://unitsofmeasure.org"
VERIFICATION = "http://terminology.hl7.org/CodeSystem/condition-ver-status"
TASK_STATUSES = {
    "new": "requested",
    "reviewed": "in-progress",
    "confirmed": "completed",
    "not_confirmed": "completed",
    "did_not_attend": "failed",
    "repeat": "cancelled",
}


def concept(code: str, text: str | None = None) -> Json:
    coding = {"system": OUR_CODES, "code": quote(code, safe="")}
    return {"coding": [coding], "text": string(text or code)}


def string(words: str) -> str:
    """Text as FHIR allows it: with no control characters, and not only white space."""
    return re.sub(r"[\s\x00-\x1f]+", " ", words).strip() or "?"


def person_observations(exam: Exam) -> Iterator[tuple[str, Json]]:
    """What the health worker noted, and the rhythm: a name and the fields of each Observation."""
    if exam.age_years is not None:
        code = {"coding": [{"system": LOINC, "code": "30525-0", "display": "Age"}]}
        years = {"value": exam.age_years, "unit": "years", "system": UCUM, "code": "a"}
        yield "age", {"code": code, "valueQuantity": years}
    for name, value in (
        ("age-group", exam.age_group),
        ("rhythm", exam.rhythm),
        ("room-noise", exam.noise),
    ):
        if value:
            yield name, {"code": concept(name), "valueString": value}
    for sign in dict.fromkeys(exam.danger_signs):
        yield sign, {"code": concept(f"danger-sign-{sign}", in_words(sign)), "valueBoolean": True}
    if exam.consent:
        code = concept("sound-consent", "Consent to keep and send the sound")
        yield "consent", {"code": code, "valueBoolean": True}


def follow_up_resources(
    record: Record, exam: Exam, patient: Json, report: Json
) -> Iterator[tuple[str, str, Json]]:
    """The type, name and fields of each resource. `patient` and `report` are references."""
    follow_up = record.follow_up
    if follow_up.state:
        task = {
            "status": TASK_STATUSES[follow_up.state],
            "businessStatus": _named("review", follow_up.state),
            "intent": "proposal",
            "priority": "stat" if exam.urgent else "routine",
            "code": concept("follow-up", "Follow-up of heart sound screening"),
            "focus": report,
            "for": patient,
            "owner": follow_up.owner and {"display": string(follow_up.owner)},
            "restriction": follow_up.due_on and {"period": {"end": follow_up.due_on.isoformat()}},
            "executionPeriod": follow_up.attended_on
            and {"start": follow_up.attended_on.isoformat()},
            "input": [
                {"type": concept("referred-by"), "valueCode": cause} for cause in referred_by(exam)
            ],
        }
        yield "Task", "follow-up", task
    observed = {"status": "final", "subject": patient}
    if follow_up.heard:
        heard = {"code": concept("clinician-heard", "What the clinician heard")}
        heard["valueCodeableConcept"] = _named("heard", follow_up.heard)
        yield "Observation", "heard", observed | heard
    basis = _named("basis", follow_up.basis or "")
    for diagnosis in follow_up.diagnoses:
        code = _named("diagnosis", diagnosis)
        if diagnosis == "none":  # A Condition is something that a person has.
            fields = {"code": code, "valueBoolean": True, "method": basis}
            yield "Observation", diagnosis, observed | fields
        else:
            confirmed = {"coding": [{"system": VERIFICATION, "code": "confirmed"}]}
            fields = {"verificationStatus": confirmed, "code": code, "subject": patient}
            yield "Condition", diagnosis, fields | {"evidence": [{"code": [basis]}]}


def _named(kind: str, code: str) -> Json:
    return concept(f"{kind}-{code}", in_words(code))

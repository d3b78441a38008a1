import json

import pytest
from fhir.resources.R4B.bundle import Bundle
from fhirclient.models.bundle import Bundle as R4Bundle

from tests.dashboard.pages import review
from tests.dashboard.support import deliver, exam, finding, only


def fhir_resources(engine, api, message):
    """Validates the exam's bundle in two libraries, and returns its resources by address."""
    deliver(engine, message)
    response = api.get(f"/api/exams/k1/{message['id']}/fhir")
    assert response.headers["content-type"] == "application/fhir+json"
    R4Bundle(response.json(), strict=True)  # R4's elements and cardinalities.
    Bundle.model_validate(response.json())  # The formats of values, which R4B left as they were.
    resources = {entry["fullUrl"]: entry["resource"] for entry in response.json()["entry"]}

    def check(node):
        assert node not in ([], {}, "", None)
        if isinstance(node, dict):
            assert node.get("reference", next(iter(resources))) in resources
        if isinstance(node, dict | list):
            for child in node.values() if isinstance(node, dict) else node:
                check(child)

    check(response.json())
    return resources


@only("sqlite")
def test_an_exam_as_fhir(engine, api):
    resources = fhir_resources(engine, api, exam(reference="A-17"))
    (report,) = (r for r in resources.values() if r["resourceType"] == "DiagnosticReport")
    assert report["status"] == "preliminary"
    assert resources[report["subject"]["reference"]]["identifier"][0]["value"] == "A-17"

    reported = [resources[each["reference"]] for each in report["result"]]
    by_code = {each["code"]["coding"][0]["code"]: each for each in reversed(reported)}
    rate, murmur = by_code["8867-4"], by_code["finding-murmur"]
    assert rate["code"]["coding"][0]["system"] == "http://loinc.org"
    assert (rate["valueQuantity"]["value"], rate["valueQuantity"]["code"]) == (70.5, "/min")
    assert murmur["valueCodeableConcept"]["coding"][0]["code"] == "positive"
    device = resources[murmur["device"]["reference"]]
    assert (device["resourceType"], device["deviceName"][0]["name"]) == ("Device", "murmur@abc123")
    assert sum("dataAbsentReason" in each for each in reported) == 2

    assert "finding-cad" not in by_code
    research = [r for r in resources.values() if "finding-cad" in json.dumps(r)]
    assert [r["category"][0]["coding"][0]["code"] for r in research] == ["use-research"] * 2
    assert api.get("/api/exams/k1/other/fhir").status_code == 404


@only("sqlite")
@pytest.mark.parametrize(
    "changes",
    [
        {"outcome": "could_not_assess", "findings": {}, "sites": [], "heart_rate_bpm": None},
        {"reference": " ", "findings": {" a\t<b> ": finding(model="", threshold=None)}},
    ],
)
def test_bare_and_odd_simulated_exams_are_valid_fhir_and_marked_as_test_data(engine, api, changes):
    resources = fhir_resources(engine, api, exam(simulated=True) | changes)
    assert {r["meta"]["security"][0]["code"] for r in resources.values()} == {"HTEST"}


@only("sqlite")
def test_the_person_and_the_follow_up_as_fhir(engine, admin):
    person = {"age_years": 0, "sex": "female", "consent": True, "code": "ACD4-7HJK", "urgent": True}
    person |= {"danger_signs": ["chest_pain"], "referred_by": ["model", "danger_sign"]}
    heard = {"murmur": finding(True, timing="diastolic", loudest_site="mitral")}
    sent = exam(id="e", rhythm="irregular", findings=heard, **person)
    deliver(engine, sent)

    def diagnosed(diagnosis):
        told = {"heard": "diastolic_murmur", "basis": "echo", "due_on": "2031-01-02"}
        review(admin, "k1/e", diagnosis=diagnosis, **told)
        resources = fhir_resources(engine, admin, sent).values()
        coded = {r["code"]["coding"][0]["code"]: r for r in resources if "code" in r}
        return coded | {r["resourceType"]: r for r in resources}

    found = diagnosed(["mitral_stenosis", "cad"])
    assert found["Patient"]["gender"] == "female"
    assert found["DiagnosticReport"]["identifier"][1]["value"] == "ACD4-7HJK"
    assert found["30525-0"]["valueQuantity"]["value"] == 0
    assert (
        found["danger-sign-chest_pain"]["valueBoolean"] and found["sound-consent"]["valueBoolean"]
    )
    assert found["rhythm"]["valueString"] == "irregular"
    assert found["clinician-heard"]["valueCodeableConcept"]["text"] == "Diastolic murmur"
    assert '"valueString": "diastolic"' in json.dumps(
        list(fhir_resources(engine, admin, sent).values())
    )
    task = found["Task"]
    assert (task["status"], task["priority"], task["owner"]) == (
        "completed",
        "stat",
        {"display": "ada"},
    )
    assert task["restriction"]["period"]["end"] == "2031-01-02"
    assert [given["valueCode"] for given in task["input"]] == ["model", "danger_sign"]
    for code in ("diagnosis-mitral_stenosis", "diagnosis-cad"):
        assert found[code]["resourceType"] == "Condition"
        assert found[code]["evidence"][0]["code"][0]["coding"][0]["code"] == "basis-echo"

    found = diagnosed("none")
    assert "Condition" not in found and found["diagnosis-none"]["method"]["text"] == "Echo"

"""An exam as a FHIR R4 collection bundle."""

import re
import uuid
from typing import Any
from urllib.parse import quote

from hsagent.messages.assessment import Finding
from hsagent.messages.exam import Exam
from hsdashboard.reports.records import Record, timestamp

Json = dict[str, Any]

OUR_CODES = "urn:hsagent:code"
LOINC = "http://loinc.org"
UCUM = "http://unitsofmeasure.org"
CATEGORIES = "http://terminology.hl7.org/CodeSystem/observation-category"
ABSENT = "http://terminology.hl7.org/CodeSystem/data-absent-reason"
TEST_DATA = {"system": "http://terminology.hl7.org/CodeSystem/v3-ActReason", "code": "HTEST"}
CONCLUSIONS = {
    "refer": "Refer to a clinician.",
    "nothing_found": "Nothing found.",
    "could_not_assess": "Could not assess.",
}
CAUTION = "Automated screening, not a diagnosis. Symptoms need care whatever it says."
RESEARCH = "From a research model. Not for clinical use, and never the cause of a referral."


def exam_bundle(record: Record, exam: Exam) -> Json:
    bundle = _Bundle(record, exam)
    results = [bundle.heart_rate(exam.heart_rate_bpm)] if exam.heart_rate_bpm else []
    sites = [(None, exam.findings), *((s.site, s.findings) for s in exam.sites if s.status == "ok")]
    for place, (site, findings) in enumerate(sites):
        for label, finding in findings.items():
            observation = bundle.finding(label, finding, site, place)
            # Whoever reads only the report must not take a research finding for one of its own.
            if finding.use == "referral":
                results.append(observation)
    for place, unheard in enumerate(exam.sites):
        if unheard.status != "ok":
            results.append(bundle.unheard(unheard.site, unheard.status, place))
    remarks = [
        "SIMULATED: no person was examined." if exam.simulated else "",
        CONCLUSIONS[exam.outcome],
        exam.reason or "",
        "The exam was interrupted." if exam.interrupted else "",
        "The kiosk's clock was not set: the time is uncertain." * (record.time_source == "unknown"),
        CAUTION,
    ]
    report = {
        "identifier": [{"system": f"urn:hsagent:kiosk:{exam.kiosk}:exam", "value": exam.id}],
        **bundle.common,
        "code": _concept("heart-sound-screening", "Heart sound screening"),
        "result": results,
        "conclusion": _string(" ".join(filter(None, remarks))),
        "conclusionCode": [_concept(f"outcome-{exam.outcome}", CONCLUSIONS[exam.outcome])],
    }
    bundle.add("DiagnosticReport", "report", report)
    return {
        "resourceType": "Bundle",
        **bundle.meta,
        "type": "collection",
        "timestamp": timestamp(record.received_at),
        "entry": list(reversed(bundle.entries.values())),
    }


class _Bundle:
    def __init__(self, record: Record, exam: Exam) -> None:
        self._name = f"urn:hsagent:{exam.kiosk}:{exam.id}"
        self._unassessed = record.unassessed
        self.entries: dict[str, Json] = {}
        self.meta: Json = {"meta": {"security": [TEST_DATA]}} if exam.simulated else {}
        # A reference means something only at the kiosk that took it.
        system = f"urn:hsagent:kiosk:{exam.kiosk}:reference"
        reference = (exam.reference or "").strip()
        identifiers = [{"system": system, "value": _string(reference)}] if reference else []
        self.common: Json = {
            "status": "preliminary",
            "subject": self.add("Patient", "patient", {"identifier": identifiers}),
            "effectiveDateTime": timestamp(record.recorded_at),
        }

    def add(self, kind: str, name: str, fields: Json) -> Json:
        """Returns a reference. IDs follow from names, so fetching again gives the same bundle."""
        key = str(uuid.uuid5(uuid.NAMESPACE_URL, f"{self._name}:{kind}:{name}"))
        filled = {field: value for field, value in fields.items() if value}  # FHIR has no empties.
        resource = {"resourceType": kind, "id": key, **self.meta, **filled}
        self.entries[key] = {"fullUrl": f"urn:uuid:{key}", "resource": resource}
        return {"reference": f"urn:uuid:{key}"}

    def heart_rate(self, bpm: float) -> Json:
        fields = {
            "category": [{"coding": [{"system": CATEGORIES, "code": "vital-signs"}]}],
            "code": {"coding": [{"system": LOINC, "code": "8867-4", "display": "Heart rate"}]},
            "valueQuantity": {"value": bpm, "unit": "beats/minute", "system": UCUM, "code": "/min"},
        }
        return self.add("Observation", "heart-rate", self.common | fields)

    def finding(self, label: str, finding: Finding, site: str | None, place: int) -> Json:
        model = _string(finding.model)
        device = {
            "identifier": [{"system": "urn:hsagent:model", "value": model}],
            "deviceName": [{"name": model, "type": "model-name"}],
            "type": _concept("screening-model", "Heart sound screening model"),
        }
        figures = {"probability": finding.probability, "threshold": finding.threshold}
        components: list[Json] = [
            {"code": _concept(name), "valueQuantity": {"value": value, "system": UCUM, "code": "1"}}
            for name, value in figures.items()
            if value is not None
        ]
        words = {"class": finding.class_, "population": finding.population}
        components += [
            {"code": _concept(name), "valueString": _string(value)}
            for name, value in words.items()
            if value
        ]
        absent = "inconclusive" if self._unassessed and site is None else "negative"
        fields = {
            "category": [_concept(f"use-{finding.use}")],
            "code": _concept(f"finding-{label}", label),
            "valueCodeableConcept": _concept("positive" if finding.positive else absent),
            "bodySite": _concept(f"site-{site}", site) if site is not None else None,
            "device": self.add("Device", finding.model, device),
            "note": [{"text": RESEARCH}] if finding.use == "research" else None,
            "component": components,
        }
        return self.add("Observation", f"finding:{place}:{label}", self.common | fields)

    def unheard(self, site: str, status: str, place: int) -> Json:
        why = "not-performed" if status in ("skipped", "pending") else "error"
        fields = {
            "code": _concept("heart-sound-recording", "Heart sound recording"),
            "bodySite": _concept(f"site-{site}", site),
            "dataAbsentReason": {"coding": [{"system": ABSENT, "code": why}], "text": status},
        }
        return self.add("Observation", f"unheard:{place}", self.common | fields)


def _concept(code: str, text: str | None = None) -> Json:
    coding = {"system": OUR_CODES, "code": quote(code, safe="")}
    return {"coding": [coding], "text": _string(text or code)}


def _string(words: str) -> str:
    """FHIR allows no control characters, and no string that is only white space."""
    return re.sub(r"[\s\x00-\x1f]+", " ", words).strip() or "?"

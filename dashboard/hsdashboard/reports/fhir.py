"""An exam as a FHIR R4 collection bundle."""

import uuid

from hsagent.messages.assessment import Finding
from hsagent.messages.exam import Exam
from hsagent.rules.outcome import referred_by
from hsdashboard.reports.fhir_clinical import (
    LOINC,
    UCUM,
    Json,
    concept,
    follow_up_resources,
    person_observations,
    string,
)
from hsdashboard.reports.fhir_clinical import OUR_CODES as OUR_CODES
from hsdashboard.reports.records import Record, timestamp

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
    noisy = {site.site for site in exam.sites if site.too_noisy}
    for place, (site, findings) in enumerate(sites):
        for label, finding in findings.items():
            observation = bundle.finding(label, finding, site, place, site in noisy)
            # Whoever reads only the report must not take a research finding for one of its own.
            if finding.use == "referral":
                results.append(observation)
    for place, unheard in enumerate(exam.sites):
        if unheard.status != "ok":
            results.append(bundle.unheard(unheard.site, unheard.status, place))
    for name, fields in person_observations(exam):
        results.append(bundle.add("Observation", name, bundle.common | fields))
    identifiers = {"exam": exam.id, "slip": exam.code}
    remarks = [
        "SIMULATED: no person was examined." if exam.simulated else "",
        CONCLUSIONS[exam.outcome],
        exam.reason or "",
        "The exam was interrupted." if exam.interrupted else "",
        "The kiosk's clock was not set: the time is uncertain." * (record.time_source == "unknown"),
        CAUTION,
    ]
    report = {
        "identifier": [
            {"system": f"urn:hsagent:kiosk:{exam.kiosk}:{kind}", "value": string(value)}
            for kind, value in identifiers.items()
            if value
        ],
        **bundle.common,
        "code": concept("heart-sound-screening", "Heart sound screening"),
        "result": results,
        "conclusion": string(" ".join(filter(None, remarks))),
        "conclusionCode": [
            concept(f"outcome-{exam.outcome}", CONCLUSIONS[exam.outcome]),
            *(concept(f"referred-by-{cause}") for cause in referred_by(exam)),
        ],
    }
    reported = bundle.add("DiagnosticReport", "report", report)
    bundle.entries = dict(reversed(bundle.entries.items()))  # The report comes first.
    for resource in follow_up_resources(record, exam, bundle.common["subject"], reported):
        bundle.add(*resource)
    return {
        "resourceType": "Bundle",
        **bundle.meta,
        "type": "collection",
        "timestamp": timestamp(record.received_at),
        "entry": list(bundle.entries.values()),
    }


class _Bundle:
    def __init__(self, record: Record, exam: Exam) -> None:
        self._name = f"urn:hsagent:{exam.kiosk}:{exam.id}"
        self._unassessed = record.unassessed
        self.entries: dict[str, Json] = {}
        self.meta: Json = {"meta": {"security": [TEST_DATA]}} if exam.simulated else {}
        # A reference means something only at the kiosk that took it.
        system = f"urn:hsagent:kiosk:{exam.kiosk}:reference"
        reference = (record.follow_up.reference or "").strip()
        identifiers = [{"system": system, "value": string(reference)}] if reference else []
        self.common: Json = {
            "status": "preliminary",
            "subject": self.add(
                "Patient", "patient", {"identifier": identifiers, "gender": exam.sex}
            ),
            "effectiveDateTime": timestamp(record.recorded_at),
        }

    def add(self, kind: str, name: str, fields: Json) -> Json:
        """Add a resource and return its reference. IDs follow from names, so they never change."""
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

    def finding(
        self, label: str, finding: Finding, site: str | None, place: int, too_noisy: bool
    ) -> Json:
        model = string(finding.model)
        device = {
            "identifier": [{"system": "urn:hsagent:model", "value": model}],
            "deviceName": [{"name": model, "type": "model-name"}],
            "type": concept("screening-model", "Heart sound screening model"),
        }
        figures = {"probability": finding.probability, "threshold": finding.threshold}
        components: list[Json] = [
            {"code": concept(name), "valueQuantity": {"value": value, "system": UCUM, "code": "1"}}
            for name, value in figures.items()
            if value is not None
        ]
        words = {"class": finding.class_, "population": finding.population}
        if finding.positive:
            words |= {"timing": finding.timing, "loudness": finding.loudness}
            words["loudest-site"] = finding.loudest_site
        components += [
            {"code": concept(name), "valueString": string(value)}
            for name, value in words.items()
            if value
        ]
        absent = "inconclusive" if too_noisy or (self._unassessed and site is None) else "negative"
        fields = {
            "category": [concept(f"use-{finding.use}")],
            "code": concept(f"finding-{label}", label),
            "valueCodeableConcept": concept("positive" if finding.positive else absent),
            "bodySite": concept(f"site-{site}", site) if site is not None else None,
            "device": self.add("Device", finding.model, device),
            "note": [{"text": RESEARCH}] if finding.use == "research" else None,
            "component": components,
        }
        return self.add("Observation", f"finding:{place}:{label}", self.common | fields)

    def unheard(self, site: str, status: str, place: int) -> Json:
        why = "not-performed" if status in ("skipped", "pending") else "error"
        fields = {
            "code": concept("heart-sound-recording", "Heart sound recording"),
            "bodySite": concept(f"site-{site}", site),
            "dataAbsentReason": {"coding": [{"system": ABSENT, "code": why}], "text": status},
        }
        return self.add("Observation", f"unheard:{place}", self.common | fields)

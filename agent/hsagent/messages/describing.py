"""Assessments and exams in words, on one line."""

from hsagent.messages.ages import AGE_GROUPS
from hsagent.messages.assessment import Assessment, Finding, OtherFinding
from hsagent.messages.exam import ExamReport

_WITHHELD = {
    "age_unknown": "refers nobody while the age is unknown",
    "other_age": "research only at this age",
    "practice": "practice",
}
_QUIETEN = {
    "hum": "switch off generators and motors",
    "fan": "switch off fans",
    "voices": "ask for quiet",
}
_IRREGULAR = "irregular rhythm: check the pulse"


def describe_finding(label: str, finding: Finding) -> str:
    answer = finding.class_ or ("positive" if finding.positive else "negative")
    notes = [f"{finding.probability:.2f}"]
    notes += [f"threshold {finding.threshold:.2f}"] if finding.threshold is not None else []
    if finding.positive:
        notes += [trait for trait in (finding.timing, finding.loudness) if trait]
        notes += [f"loudest site {finding.loudest_site}"] if finding.loudest_site else []
    if isinstance(finding, OtherFinding) and finding.shadow:
        notes.append("in shadow")
    elif finding.use == "research":
        notes.append(_WITHHELD.get(finding.withheld or "", "research only"))
    if finding.population and set(finding.ages or ()) != set(AGE_GROUPS):
        notes.append(f"for {finding.population}")
    return f"{label} {answer} ({', '.join(notes)})"


def describe_assessment(title: str, assessment: Assessment) -> str:
    status = assessment.status.replace("_", " ")
    parts = [f"{status}: {assessment.reason}" if assessment.reason else status]
    parts += ["practice"] if assessment.practice else []
    parts += _pulse(assessment)
    if assessment.status == "ok":
        parts.append(f"{assessment.usable_s:.0f} of {assessment.duration_s:.0f} s usable")
        if assessment.too_noisy:
            advice = _QUIETEN.get(assessment.noise or "", "quieten the room")
            parts.append(f"too noisy to rule out a murmur: {advice}")
    return _line(title, parts + _findings(assessment))


def describe_exam(exam: ExamReport) -> str:
    outcome = exam.outcome.replace("_", " ")
    usable = sum(site.status == "ok" for site in exam.sites)
    parts = [f"{outcome}: {exam.reason}" if exam.reason else outcome]
    parts += [exam.age_group or "age unknown", f"{usable} of {len(exam.sites)} sites usable"]
    if noisy := sum(site.status == "ok" and site.too_noisy for site in exam.sites):
        parts.append(f"{noisy} too noisy to clear")
    return _line("Exam:", parts + _pulse(exam) + _findings(exam))


def _pulse(heard: Assessment | ExamReport) -> list[str]:
    parts = [f"{heard.heart_rate_bpm:.0f} bpm"] if heard.heart_rate_bpm else []
    return [*parts, _IRREGULAR] if heard.rhythm == "irregular" else parts


def _findings(heard: Assessment | ExamReport) -> list[str]:
    return [
        *(describe_finding(label, found) for label, found in heard.findings.items()),
        *(describe_finding(f"{f.label} by {id_}", f) for id_, f in heard.other_findings.items()),
        *(f"{label} not checked: {why}" for label, why in heard.skipped.items()),
    ]


def _line(title: str, parts: list[str]) -> str:
    # A file's name could otherwise break the line or drive the terminal.
    return "".join(c if c.isprintable() else "?" for c in f"{title} {' | '.join(parts)}")

"""Assessments in words, on one line."""

from hsagent.messages.assessment import Assessment, Finding


def describe_finding(label: str, finding: Finding) -> str:
    answer = finding.class_ or ("positive" if finding.positive else "negative")
    notes = [f"{finding.probability:.2f}"]
    notes += [f"threshold {finding.threshold:.2f}"] if finding.threshold is not None else []
    notes += ["research only"] if finding.use == "research" else []
    notes += [f"for {finding.population}"] if finding.population else []
    return f"{label} {answer} ({', '.join(notes)})"


def describe_assessment(title: str, assessment: Assessment) -> str:
    status = assessment.status.replace("_", " ")
    parts = [f"{status}: {assessment.reason}" if assessment.reason else status]
    if assessment.heart_rate_bpm:
        parts.append(f"{assessment.heart_rate_bpm:.0f} bpm")
    if assessment.status == "ok":
        parts.append(f"{assessment.usable_s:.0f} of {assessment.duration_s:.0f} s usable")
    parts += [describe_finding(label, found) for label, found in assessment.findings.items()]
    parts += [f"{label} not checked: {why}" for label, why in assessment.skipped.items()]
    # A file's name could otherwise break the line or drive the terminal.
    return "".join(c if c.isprintable() else "?" for c in f"{title} {' | '.join(parts)}")

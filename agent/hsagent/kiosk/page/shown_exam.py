"""An exam as the health worker and the slip show it."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from hsagent.exam.slip_code import code_for
from hsagent.kiosk.loop import Kiosk
from hsagent.messages.assessment import Finding
from hsagent.messages.exam import ExamReport, SiteReport
from hsagent.models.roles import applies
from hsagent.models.runner import Model
from hsagent.rules.outcome import deciding
from hsagent.ui.wording import word_outcome


def shown_exam(exam: ExamReport, models: Sequence[Model], show_research: bool) -> dict[str, Any]:
    """The exam as JSON. `findings` has those that decide; `research` the rest, if asked for."""

    def sorted_out(report: ExamReport | SiteReport) -> dict[str, Any]:
        decides = deciding(report.findings, exam.age_group)
        research: dict[str, Finding] = {}
        if show_research:
            research |= {label: f for label, f in report.findings.items() if label not in decides}
            research |= {f.label: f for f in report.other_findings.values() if not f.shadow}
        hidden = {"findings", "other_findings", "sites"}
        return report.model_dump(mode="json", by_alias=True, exclude=hidden) | {
            "findings": _plain(decides),
            "research": _plain(research),
        }

    named = {
        model.label
        for model in models
        if not model.shadow and (show_research or model.card.use == "referral")
    }
    age = exam.age_group
    return sorted_out(exam) | {
        "sites": [sorted_out(site) for site in exam.sites],
        "skipped": {label: why for label, why in exam.skipped.items() if label in named},
        "for_other_age": [model.label for model in models if age and not applies(model, age)],
        "code": exam.code or code_for(exam.id),
    }


def shown_outcome(exam: ExamReport, kiosk: Kiosk, words: Mapping[str, str]) -> dict[str, Any]:
    """A finished exam, with the words of its outcome screen in `wording`."""
    shown = shown_exam(exam, kiosk.delivery.models, kiosk.settings.ui.show_research)
    wording = word_outcome(shown, words, kiosk.controller.protocol.min_usable_sites)
    return shown | {"wording": asdict(wording)}


def _plain(findings: Mapping[str, Finding]) -> dict[str, Any]:
    return {label: f.model_dump(mode="json", by_alias=True) for label, f in findings.items()}

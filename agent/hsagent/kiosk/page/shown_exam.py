"""An exam as the health worker and the slip show it."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

from hsagent.exam.slip_code import code_for
from hsagent.messages.assessment import Finding
from hsagent.messages.exam import Exam, ExamReport, SiteReport
from hsagent.models.runner import Model
from hsagent.rules.outcome import deciding


def shown_exam(exam: ExamReport, models: Sequence[Model], show_research: bool) -> dict[str, Any]:
    """`findings` holds only those that decide. The rest are in `research`, if it is asked for."""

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
    code = exam.code or code_for(exam.id)
    return sorted_out(exam) | {
        "sites": [sorted_out(site) for site in exam.sites],
        "skipped": {label: why for label, why in exam.skipped.items() if label in named},
        "code": code,
        "qr": _qr_rows(code) if isinstance(exam, Exam) else None,
    }


def _plain(findings: Mapping[str, Finding]) -> dict[str, Any]:
    return {label: f.model_dump(mode="json", by_alias=True) for label, f in findings.items()}


@lru_cache(maxsize=1)
def _qr_rows(code: str) -> list[str]:
    """Rows of 1 for dark and 0 for light, with the quiet zone around them."""
    import segno

    symbol = segno.make_qr(code, error="q")
    return ["".join(map(str, row)) for row in symbol.matrix_iter(border=4)]

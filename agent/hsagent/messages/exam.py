"""The `exam` message: one person, complete in itself."""

from typing import Literal

from pydantic import Field

from hsagent.messages.assessment import Finding, Message
from hsagent.messages.envelope import Identifier, Numbered

Outcome = Literal["refer", "nothing_found", "could_not_assess"]


class SiteReport(Message):
    """The attempt that counts at one site. `pending` means that the exam never got there."""

    site: str
    status: Literal["ok", "poor_signal", "error", "skipped", "pending"]
    result_id: Identifier | None = None
    attempts: int = 0
    reason: str | None = None
    fault: str | None = None
    usable_s: float = 0.0
    heart_rate_bpm: float | None = None
    findings: dict[str, Finding] = {}


class ExamReport(Message):
    """An exam as the kiosk knows it, before it is numbered and dated."""

    id: Identifier
    reference: str | None = Field(default=None, max_length=200)
    protocol: str
    outcome: Outcome
    reason: str | None = None  # Why the exam could not be assessed.
    interrupted: bool = False  # It ended before its last site.
    simulated: bool = False
    heart_rate_bpm: float | None = None
    findings: dict[str, Finding] = {}
    sites: list[SiteReport] = []


class Exam(ExamReport, Numbered):
    """`recorded_at` is when the exam ended, or last moved on if it was interrupted."""

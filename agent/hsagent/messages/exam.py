"""The `exam` message: one person, complete in itself."""

from typing import Literal, Self

from pydantic import Field, model_validator

from hsagent.messages.assessment import AgeGroup as AgeGroup
from hsagent.messages.assessment import Finding, Message, OtherFinding, Rhythm
from hsagent.messages.envelope import Identifier, Numbered

Outcome = Literal["refer", "nothing_found", "could_not_assess"]
Sex = Literal["female", "male", "other"]
DangerSign = Literal["chest_pain", "breathlessness", "fainting"]
ReferralCause = Literal["model", "danger_sign", "rhythm"]
# The field that stands for `rhythm` in `referred_by`, towards a dashboard that rejects that cause.
RHYTHM_SET_APART = "referred_by_rhythm"


class SiteReport(Message):
    """The attempt that counts at one site. `pending` means that the exam never got there."""

    site: str
    status: Literal["ok", "poor_signal", "error", "skipped", "pending"]
    result_id: Identifier | None = None  # The attempt that counts, and that the rest are from.
    attempts: int = 0
    reason: str | None = None
    fault: str | None = None
    usable_s: float = 0.0
    heart_rate_bpm: float | None = None
    rhythm: Rhythm | None = None
    too_noisy: bool = False
    noise: str | None = None
    findings: dict[str, Finding] = Field(default_factory=dict)
    other_findings: dict[str, OtherFinding] = Field(default_factory=dict)


class ExamReport(Message):
    """An exam as the kiosk knows it, before it is numbered and dated."""

    id: Identifier
    reference: str | None = Field(default=None, max_length=200)
    age_group: AgeGroup | None = None
    protocol: str
    outcome: Outcome
    reason: str | None = None  # Why it could not be assessed, or refers with no model finding.
    fault: str | None = None  # `too_few_sites`, `too_noisy` or `no_referral_model`.
    noise: str | None = None  # With `too_noisy`, what to quieten: `hum`, `fan` or `voices`.
    interrupted: bool = False  # It ended before its last site.
    simulated: bool = False
    heart_rate_bpm: float | None = None
    findings: dict[str, Finding] = Field(default_factory=dict)
    skipped: dict[str, str] = Field(default_factory=dict)  # By label, why it was not checked.
    sites: list[SiteReport] = Field(default_factory=list)
    code: str | None = Field(default=None, max_length=16)  # Printed on the slip.
    age_years: int | None = Field(default=None, ge=0, le=120)
    sex: Sex | None = None
    consent: bool = False  # To keep and send the sound.
    danger_signs: list[DangerSign] = Field(default_factory=list)
    # What referred. If it is empty in a referral, the models did.
    referred_by: list[ReferralCause] = Field(default_factory=list)
    sound_outcome: Outcome | None = None  # The outcome by the models alone.
    urgent: bool = False  # "Get care now".
    rhythm: Rhythm | None = None
    other_findings: dict[str, OtherFinding] = Field(default_factory=dict)


class Exam(ExamReport, Numbered):
    """One person's finished exam, as it is stored and sent.

    `recorded_at` is when it ended, or last moved on if it was interrupted.
    """

    @model_validator(mode="after")
    def _with_rhythm(self) -> Self:
        if (self.model_extra or {}).pop(RHYTHM_SET_APART, False):
            self.referred_by = list(dict.fromkeys([*self.referred_by, "rhythm"]))
        return self

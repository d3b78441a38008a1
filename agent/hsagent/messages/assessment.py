"""What screening one recording found: the body of a result, on MQTT and standard output."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class Message(BaseModel):
    """Keeps fields from newer senders, and refuses NaN."""

    model_config = ConfigDict(extra="allow", allow_inf_nan=False, populate_by_name=True)


class Finding(Message):
    """One label's answer. Only a positive finding whose `use` is `referral` refers anyone."""

    probability: float = Field(ge=0, le=1)
    threshold: float | None = None
    positive: bool
    use: Literal["referral", "research"]
    model: str
    population: str | None = None  # Whom the model was trained on, such as "children".
    class_: str | None = Field(default=None, alias="class")
    probabilities: dict[str, float] | None = None


class Assessment(Message):
    status: Literal["ok", "poor_signal", "error"]
    reason: str | None = None  # What to fix, in English.
    fault: str | None = None  # The same as a stable code, for translation and counting.
    duration_s: float = 0.0
    usable_s: float = 0.0
    heart_rate_bpm: float | None = None
    gaps: int = 0
    findings: dict[str, Finding] = {}
    # Why a model could not run: by its label, or by its ID if another model answered that label.
    skipped: dict[str, str] = {}

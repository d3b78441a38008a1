"""What screening one recording found: the body of a result, on MQTT and standard output."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

AgeGroup = Literal["child", "adult"]
Use = Literal["referral", "research"]
Rhythm = Literal["regular", "irregular"]


class Message(BaseModel):
    """Keeps fields from newer senders, and refuses NaN."""

    model_config = ConfigDict(extra="allow", allow_inf_nan=False, populate_by_name=True)


class Accuracy(Message):
    """How often a model was right, on people who did not set its weights."""

    sensitivity: float = Field(ge=0, le=1)
    specificity: float = Field(ge=0, le=1)
    people: int = Field(ge=0)
    by: Literal["exam", "recording"] = "exam"
    optimistic: bool = False  # The same people set the threshold, as on format 1 cards.


class Finding(Message):
    """One label's answer. Only a positive finding whose `use` is `referral` refers anyone."""

    probability: float = Field(ge=0, le=1)
    threshold: float | None = None
    positive: bool
    use: Use  # For this person: a referral model that may not fit them gives `research`.
    model: str
    population: str | None = None  # Whom the model was trained on, such as "children".
    class_: str | None = Field(default=None, alias="class")
    probabilities: dict[str, float] | None = None
    ages: list[AgeGroup] | None = None  # The age groups that the model is for.
    # What a positive finding sounded like, where the model has been shown to tell.
    timing: Literal["systolic", "diastolic"] | None = None
    loudness: Literal["soft", "loud"] | None = None
    loudest_site: str | None = None  # In an exam's finding only.
    accuracy: Accuracy | None = None  # From the model's card, for this age group.
    # Why a model that refers others decides nothing here.
    withheld: Literal["age_unknown", "other_age", "practice"] | None = None


class OtherFinding(Finding):
    """The answer of a model that runs beside the deciding ones, and decides nothing."""

    label: str
    shadow: bool = False


class Assessment(Message):
    """What screening one recording found. Only the status `ok` has findings that count."""

    status: Literal["ok", "poor_signal", "error"]
    reason: str | None = None  # What to fix, in English.
    fault: str | None = None  # The same as a stable code, for translation and counting.
    duration_s: float = 0.0
    usable_s: float = 0.0
    heart_rate_bpm: float | None = None
    rhythm: Rhythm | None = None
    # A murmur could have been missed. A positive finding still refers; no other counts.
    # Sound that the gate refused because of the room has this too.
    too_noisy: bool = False
    noise: str | None = None  # With `too_noisy`, what to quieten: hum, fan or voices.
    gaps: int = 0
    findings: dict[str, Finding] = {}
    # By model ID: models in shadow, and research models whose label a referral model answers.
    other_findings: dict[str, OtherFinding] = {}
    # Why a model could not run: by its label, or by its ID if another model answered that label.
    skipped: dict[str, str] = {}
    age_group: AgeGroup | None = None  # Whom the findings were judged for. None is an unknown age.
    practice: bool = False  # A placement that is nobody's screening, and refers nobody.

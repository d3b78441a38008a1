"""What the operator can ask of the kiosk."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from hsagent.messages.ages import OLDEST_YEARS
from hsagent.messages.exam import AgeGroup, DangerSign, Sex
from hsagent.settings.ui import on_one_line

LONGEST_REFERENCE = 40
_PERSON = {"age_group", "reference", "age_years", "sex", "consent", "danger_signs"}


class Tap(BaseModel):
    """One action on the page. It does nothing unless its `step` is still the kiosk's."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    action: Literal[
        "start",
        "record",
        "retry",
        "skip",
        "stop",
        "done",
        "review",
        "redo",
        "back",
        "edit",
        "again",
    ]
    step: str
    age_group: AgeGroup | None = None
    reference: str | None = Field(default=None, max_length=LONGEST_REFERENCE)
    age_years: int | None = Field(default=None, ge=0, le=OLDEST_YEARS)
    sex: Sex | None = None
    consent: bool = False
    danger_signs: tuple[DangerSign, ...] = ()
    site: str | None = None  # For `review`.
    # For `start`: pause after the last site, so that it too can be heard and redone.
    last_look: bool = False

    @field_validator("reference")
    @classmethod
    def _on_one_line(cls, reference: str | None) -> str | None:
        return on_one_line(reference)

    def person(self) -> dict[str, Any]:
        """The person's details, as an exam takes them."""
        return self.model_dump(include=_PERSON)

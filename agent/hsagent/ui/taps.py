"""What the operator can ask of the kiosk."""

import unicodedata
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from hsagent.messages.exam import AgeGroup

LONGEST_REFERENCE = 40


class Tap(BaseModel):
    """`step` is the one that the page was showing. A tap on an outdated page does nothing."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    action: Literal["start", "record", "retry", "skip", "stop", "done"]
    step: str
    age_group: AgeGroup | None = None
    reference: str | None = Field(default=None, max_length=LONGEST_REFERENCE)

    @field_validator("reference")
    @classmethod
    def _on_one_line(cls, reference: str | None) -> str | None:
        visible = (" " if unicodedata.category(c) == "Cc" else c for c in reference or "")
        return " ".join("".join(visible).split()) or None

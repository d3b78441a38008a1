"""The `[ui]` table of the configuration."""

import unicodedata
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

Language = Literal["en", "es", "fr", "pt", "hi"]
LONGEST_CLINIC = 80


class UiSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    enabled: bool = False  # Serve the touch page.
    port: int = Field(default=8470, ge=0, le=65535)  # 0 takes any free port.
    strings: Path | None = None  # Your own translation, laid over the language.
    language: Language = "en"
    clinic: str | None = Field(default=None, max_length=LONGEST_CLINIC)  # Where slips send people.
    show_research: bool = False  # Show research findings too, on the page and the slip.
    host_controls: bool = True  # Offer Wi-Fi, the clock, USB sticks and shut-down.

    @field_validator("clinic")
    @classmethod
    def _on_one_line(cls, clinic: str | None) -> str | None:
        return on_one_line(clinic)


def on_one_line(typed: str | None) -> str | None:
    """Typed text with no control characters or spare spaces, or None if nothing is left."""
    visible = (" " if unicodedata.category(c) == "Cc" else c for c in typed or "")
    return " ".join("".join(visible).split()) or None

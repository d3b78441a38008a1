"""The `[ui]` table of the configuration."""

from pathlib import Path

from pydantic import BaseModel, ConfigDict, Field


class UiSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    enabled: bool = False
    port: int = Field(default=8470, ge=0, le=65535)  # 0 takes any free port.
    strings: Path | None = None  # A translation of strings.toml.

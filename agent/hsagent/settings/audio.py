"""The `[audio]` table of the configuration."""

from pydantic import Field

from hsagent.settings.section import Section


class AudioSettings(Section):
    keep: bool = False
    quota_mb: float = Field(default=500, gt=0)

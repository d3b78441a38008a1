"""The `[audio]` table of the configuration."""

from typing import Literal

from pydantic import Field

from hsagent.settings.section import Section


class AudioSettings(Section):
    keep: bool = False  # Keep recordings as FLAC.
    # Room for kept and unsent sound together. The oldest kept recordings go first.
    quota_mb: float = Field(default=500, gt=0)
    keep_days: float | None = Field(default=None, gt=0)  # Delete kept recordings after this.
    # `never`, `all`, or `referrals`: referred and unassessed exams, and a share of the rest.
    send: Literal["never", "referrals", "all"] = "never"
    # That random share, which shows what the models miss.
    sample_share: float = Field(default=0.05, ge=0, le=1)
    daily_mb: float = Field(default=20, ge=0.1)  # For sound and upgrades, with overhead, a UTC day.

"""The `[audio]` table of the configuration."""

from typing import Literal

from pydantic import Field

from hsagent.settings.section import Section


class AudioSettings(Section):
    keep: bool = False
    quota_mb: float = Field(default=500, gt=0)  # For kept and unsent sound together.
    keep_days: float | None = Field(default=None, gt=0)
    send: Literal["never", "referrals", "all"] = "never"
    # With "referrals", the share of exams that found nothing which is sent as well.
    sample_share: float = Field(default=0.05, ge=0, le=1)
    daily_mb: float = Field(default=20, ge=0.1)

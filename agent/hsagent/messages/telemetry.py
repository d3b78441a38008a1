"""The `status` and `health` messages. They describe the present: retained, and never queued."""

from typing import Literal

from pydantic import AwareDatetime, Field

from hsagent.messages.envelope import Clock, Identifier, Versioned
from hsagent.messages.topics import KioskId


class Status(Versioned):
    """Retained. The broker itself sends `offline`, with reason `lost`, as the last will."""

    kiosk: KioskId
    state: Literal["online", "offline"]
    reason: Literal["lost", "stopped"] | None = None


class Health(Versioned):
    kiosk: KioskId
    sent_at: AwareDatetime
    clock: Clock
    series: Identifier
    last_seq: int = Field(ge=0, lt=2**53)  # The last number given out.
    # Nothing up to here is still waiting: what a receiver lacks of 1..delivered_seq is a gap.
    delivered_seq: int = Field(ge=0, lt=2**53)
    backlog: int = Field(ge=0)
    versions: dict[str, str] = Field(default_factory=dict)
    models: dict[str, str] = Field(default_factory=dict)  # Label to model IDs, joined by "+".
    device: str | None = None
    device_state: str | None = None
    simulated: bool = False
    gaps: int = 0  # Breaks in the sound since the agent started.
    overruns: int = 0
    uptime_s: float = 0.0
    temperature_c: float | None = None
    disk_free_mb: float | None = None
    problems: dict[str, str] = Field(default_factory=dict)  # Code to one line of English.

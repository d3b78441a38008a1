"""The `status` and `health` messages. They describe the present: retained, and never queued."""

from typing import Literal

from pydantic import AwareDatetime, ConfigDict, Field

from hsagent.messages.envelope import Clock, Identifier, Seq, Versioned
from hsagent.messages.model_details import ModelDetails
from hsagent.messages.topics import KioskId


class Status(Versioned):
    """Retained. The broker itself sends `offline`, with reason `lost`, as the last will."""

    kiosk: KioskId
    state: Literal["online", "offline"]
    reason: Literal["lost", "stopped"] | None = None
    board: Identifier | None = None


class Health(Versioned):
    model_config = ConfigDict(protected_namespaces=())  # Older pydantic claims `model_`.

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
    board: Identifier | None = None  # A hash of the hardware's serial number.
    # The last number of each series that this card used before its present one.
    earlier_series: dict[Identifier, Seq] = Field(default_factory=dict, max_length=100)
    model_details: list[ModelDetails] | None = None  # Unlike `models`, it has those in shadow.
    has_ecg: bool | None = None
    audio_waiting: int = Field(default=0, ge=0)
    erasures: str | None = Field(default=None, max_length=64)  # See `commands.erasures_digest`.

"""The `status` and `health` messages. They describe the present: retained, and never queued."""

from typing import Literal

from pydantic import AwareDatetime, ConfigDict, Field

from hsagent.messages.envelope import Clock, Identifier, Seq, Versioned
from hsagent.messages.model_details import ModelDetails
from hsagent.messages.topics import KioskId


class Status(Versioned):
    """Whether the kiosk is connected. The broker itself sends `offline` as the last will."""

    kiosk: KioskId
    state: Literal["online", "offline"]
    reason: Literal["lost", "stopped"] | None = None  # `lost` in the last will, else `stopped`.
    board: Identifier | None = None


class Health(Versioned):
    """The kiosk's condition, and how far its numbers have got."""

    model_config = ConfigDict(protected_namespaces=())  # Older pydantic claims `model_`.

    kiosk: KioskId
    sent_at: AwareDatetime
    clock: Clock
    series: Identifier
    last_seq: int = Field(ge=0, lt=2**53)  # The last number given out.
    # Nothing up to this number is still waiting.
    delivered_seq: int = Field(ge=0, lt=2**53)
    backlog: int = Field(ge=0)  # Results and exams waiting.
    versions: dict[str, str] = Field(default_factory=dict)
    models: dict[str, str] = Field(default_factory=dict)  # IDs by label, joined by `+`.
    device: str | None = None
    device_state: str | None = None
    simulated: bool = False
    gaps: int = 0  # Breaks in the sound since the agent started.
    overruns: int = 0  # Times that analysis fell behind.
    uptime_s: float = 0.0
    temperature_c: float | None = None
    disk_free_mb: float | None = None
    problems: dict[str, str] = Field(default_factory=dict)  # A sentence for each code.
    # A hash of the board's serial number, else of a built-in network address, else the machine ID.
    board: Identifier | None = None
    # The last number of each of the SD card's latest 20 series, but the present one.
    earlier_series: dict[Identifier, Seq] = Field(default_factory=dict, max_length=100)
    model_details: list[ModelDetails] | None = None  # Every model, those in shadow too.
    has_ecg: bool | None = None  # Null until there has been sound.
    audio_waiting: int = Field(default=0, ge=0)
    # The first 16 hex digits of the SHA-256 of its erased IDs, sorted and joined by line feeds.
    erasures: str | None = Field(default=None, max_length=64)
    release_serial: int | None = None  # Of a signed release.
    upgrade_failure: str | None = None  # Why the last release failed.

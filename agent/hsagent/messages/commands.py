"""The `command` messages that a kiosk obeys, and its `response` to them."""

import base64
import hashlib
from collections.abc import Iterable
from typing import Annotated, Literal

from pydantic import Field, TypeAdapter, field_validator

from hsagent.messages.envelope import Identifier, Seq, Versioned
from hsagent.messages.package import Label, Package, SignedManifest
from hsagent.messages.release import SignedRelease
from hsagent.messages.topics import KioskId

CHUNK_BYTES = 32 * 1024
MAX_COMMAND_BYTES = 64 * 1024
MAX_RANGES = 1000
MAX_ERASURES = 900  # The most IDs of the longest kind that fit in one command.


class Resend(Versioned):
    """Send again the results and exams in these inclusive ranges of `seq`."""

    id: Identifier
    action: Literal["resend"] = "resend"
    series: Identifier | None = None  # The kiosk's present series if not given.
    ranges: list[tuple[Seq, Seq]] = Field(min_length=1, max_length=MAX_RANGES)
    board: Identifier | None = None  # If given, any other board with this kiosk's ID ignores it.
    # A dashboard of release 0.2.0 omits this, and can't read `rhythm` in an exam's `referred_by`.
    reads_rhythm: bool = False

    @field_validator("ranges")
    @classmethod
    def _ascending(cls, ranges: list[tuple[int, int]]) -> list[tuple[int, int]]:
        if any(first > last for first, last in ranges):
            raise ValueError("a range is [first, last], with first no greater than last")
        return ranges


class InstallModel(Versioned):
    """Offer a model.

    A kiosk that accepts the signature asks for the bytes, a chunk at a time.
    """

    id: Identifier
    action: Literal["install_model"] = "install_model"
    signed: SignedManifest
    allow_loss: bool = False  # Install it even if a check, an age group or `referral` is lost.


class InstallShadow(Versioned):
    """Offer a model that reports, and decides nothing.

    It is an action of its own, since a kiosk that predates shadows would ignore a mere field.
    """

    id: Identifier
    action: Literal["install_shadow"] = "install_shadow"
    signed: SignedManifest


class InstallRelease(Versioned):
    """Offer software.

    A kiosk that accepts it asks for the wheels that it lacks, as for a model.
    """

    id: Identifier
    action: Literal["install_release"] = "install_release"
    signed: SignedRelease


class ModelChunk(Versioned):
    """Answer a `need_offset`, under the offer's `id`."""

    id: Identifier
    action: Literal["model_chunk"] = "model_chunk"
    offset: int = Field(ge=0)
    data: str  # Base64.


class RollBack(Versioned):
    """Go back to a label's previous model."""

    id: Identifier
    action: Literal["rollback"] = "rollback"
    label: Label


class StopShadow(Versioned):
    """Remove a label's shadow model."""

    id: Identifier
    action: Literal["stop_shadow"] = "stop_shadow"
    label: Label


class Erase(Versioned):
    """Erase these exams or lone results. With none, only list the erased."""

    id: Identifier
    action: Literal["erase"] = "erase"
    records: list[Identifier] = Field(max_length=MAX_ERASURES)


class AudioReceipt(Versioned):
    """Answer the offer of a recording, under its result's `id`."""

    id: Identifier
    action: Literal["audio_receipt"] = "audio_receipt"
    state: Literal["send", "later", "stored", "refused"]
    offset: int = Field(default=0, ge=0)  # With `send`, the first byte that it lacks.
    detail: str = ""


class CloneNotice(Versioned):
    """Say that another board uses this ID. It has no response."""

    id: Identifier
    action: Literal["clone_notice"] = "clone_notice"
    # Series that more than one board is numbering, which each must leave.
    shared_series: list[Identifier] = Field(default_factory=list)


ModelCommand = InstallModel | InstallShadow | ModelChunk | RollBack | StopShadow
Command = Resend | ModelCommand | InstallRelease | Erase | AudioReceipt | CloneNotice
State = Literal["accepted", "receiving", "staged", "succeeded", "failed"]

_COMMAND: TypeAdapter[Command] = TypeAdapter(Annotated[Command, Field(discriminator="action")])


class Response(Versioned):
    """Where a command has got to. `succeeded` and `failed` are final."""

    id: Identifier
    kiosk: KioskId
    action: str
    state: State
    detail: str = ""
    missing: list[tuple[int, int]] = Field(default_factory=list)  # resend: gone for good.
    need_offset: int | None = Field(default=None, ge=0)  # To an offer: send this chunk next.
    model: str | None = None
    # resend: who answers, since a cloned card lacks what its twin still has.
    board: Identifier | None = None
    series: Identifier | None = None
    erased: list[Identifier] = Field(default_factory=list)  # erase: all that it has ever erased.


def parse_command(payload: bytes) -> Command:
    """Raises ValueError (pydantic's ValidationError is one) for anything else."""
    if len(payload) > MAX_COMMAND_BYTES:
        raise ValueError(f"a command may have at most {MAX_COMMAND_BYTES} bytes")
    return _COMMAND.validate_json(payload)


def erasures_digest(ids: Iterable[str]) -> str:
    """Lets a kiosk and the dashboard see whether they have erased the same records."""
    return hashlib.sha256("\n".join(sorted(ids)).encode()).hexdigest()[:16]


def chunk_at(command_id: str, package: Package, offset: int) -> ModelChunk:
    data = package.content[offset : offset + CHUNK_BYTES]
    return ModelChunk(id=command_id, offset=offset, data=base64.b64encode(data).decode())

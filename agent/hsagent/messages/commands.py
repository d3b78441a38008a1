"""The `command` messages that a kiosk obeys, and its `response` to them."""

import base64
from typing import Annotated, Literal

from pydantic import Field, TypeAdapter, field_validator

from hsagent.messages.envelope import Identifier, Seq, Versioned
from hsagent.messages.package import Label, Package, SignedManifest
from hsagent.messages.topics import KioskId

CHUNK_BYTES = 32 * 1024
MAX_COMMAND_BYTES = 64 * 1024
MAX_RANGES = 1000


class Resend(Versioned):
    """Send again the results and exams in these inclusive ranges of `seq`."""

    id: Identifier
    action: Literal["resend"] = "resend"
    series: Identifier | None = None  # The kiosk's present series if not given.
    ranges: list[tuple[Seq, Seq]] = Field(min_length=1, max_length=MAX_RANGES)

    @field_validator("ranges")
    @classmethod
    def _ascending(cls, ranges: list[tuple[int, int]]) -> list[tuple[int, int]]:
        if any(first > last for first, last in ranges):
            raise ValueError("a range is [first, last], with first no greater than last")
        return ranges


class InstallModel(Versioned):
    """Offer a model. A kiosk that accepts the signature asks for the bytes, a chunk at a time."""

    id: Identifier
    action: Literal["install_model"] = "install_model"
    signed: SignedManifest


class ModelChunk(Versioned):
    """The answer to a response with `need_offset`. `id` is that of the `install_model`."""

    id: Identifier
    action: Literal["model_chunk"] = "model_chunk"
    offset: int = Field(ge=0)
    data: str  # Base64.


class RollBack(Versioned):
    """Go back to the model that a label had before its last installation."""

    id: Identifier
    action: Literal["rollback"] = "rollback"
    label: Label


Command = Resend | InstallModel | ModelChunk | RollBack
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
    need_offset: int | None = Field(default=None, ge=0)  # install_model: send this chunk next.
    model: str | None = None


def parse_command(payload: bytes) -> Command:
    """Raises ValueError (pydantic's ValidationError is one) for anything else."""
    if len(payload) > MAX_COMMAND_BYTES:
        raise ValueError(f"a command may have at most {MAX_COMMAND_BYTES} bytes")
    return _COMMAND.validate_json(payload)


def chunk_at(command_id: str, package: Package, offset: int) -> ModelChunk:
    data = package.content[offset : offset + CHUNK_BYTES]
    return ModelChunk(id=command_id, offset=offset, data=base64.b64encode(data).decode())

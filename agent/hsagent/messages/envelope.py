"""What every message carries: its schema version and, where it has a time, how good that is."""

from typing import Annotated

from pydantic import AwareDatetime, Field, field_validator

from hsagent.messages.assessment import Message
from hsagent.messages.topics import KioskId

SCHEMA = 1
Identifier = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$")]
Seq = Annotated[int, Field(ge=1, lt=2**53)]


class Versioned(Message):
    schema_: int = Field(default=SCHEMA, alias="schema", ge=1)

    @field_validator("schema_")
    @classmethod
    def _not_newer(cls, schema: int) -> int:
        if schema > SCHEMA:
            raise ValueError(f"schema {schema} is newer than this release reads ({SCHEMA})")
        return schema

    def to_json(self) -> str:
        """One line, exactly as it is sent."""
        return self.model_dump_json(by_alias=True)


class Clock(Message):
    """Whether the time beside this can be believed, and what is needed to correct it.

    Two stamps with one `boot_id` lie `monotonic_s` apart, whatever the wall clock said, so any
    trusted stamp from a boot dates all its others.
    """

    trusted: bool
    boot_id: str
    monotonic_s: float


class Numbered(Versioned):
    """A message that must not be lost. Results and exams share one count.

    `seq` runs 1, 2, 3... within a `series`. A kiosk that can't know where it had got to, such as
    one with a new card, starts a new series, so (kiosk, series, seq) is never used twice.
    """

    id: Identifier
    kiosk: KioskId
    seq: Seq
    series: Identifier = "0"
    recorded_at: AwareDatetime
    clock: Clock | None = None
    recorded_as: KioskId | None = None  # The kiosk's ID at the time, if it has changed since.
    erased: bool = False  # Only its number is left: the rest says nothing of the person.

"""The `audio` messages: a kiosk offers a recording, then sends what the dashboard lacks."""

import base64
import hashlib
from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import Field, RootModel

from hsagent.messages.envelope import Identifier, Versioned
from hsagent.messages.topics import KioskId

# A result waits behind one chunk at most, which takes half a second at 100 kbit/s.
AUDIO_CHUNK_BYTES = 4096
MAX_AUDIO_BYTES = 8 * 1024 * 1024
MAX_RATE_HZ = 4000
MAX_DURATION_S = 900
MAX_BEATS = 2000

Span = tuple[float, float]  # Its start and end, in seconds from the first sample.


class AudioOffer(Versioned):
    """Offers the sound of the result with this `id`. An `audio_receipt` answers it."""

    id: Identifier
    kiosk: KioskId
    part: Literal["offer"] = "offer"
    exam_id: Identifier | None = None
    size: int = Field(ge=0, lt=2**31)
    sha256: str = Field(pattern=r"^[0-9a-f]{64}$")
    # Each S1's start and end, in seconds. `s2_s` is alike.
    s1_s: list[Span] = Field(default_factory=list, max_length=MAX_BEATS)
    s2_s: list[Span] = Field(default_factory=list, max_length=MAX_BEATS)
    dropped: str | None = Field(default=None, max_length=300)  # Why no sound will follow.


class AudioChunk(Versioned):
    id: Identifier
    kiosk: KioskId
    part: Literal["chunk"] = "chunk"
    offset: int = Field(ge=0, lt=MAX_AUDIO_BYTES, multiple_of=AUDIO_CHUNK_BYTES)
    data: str = Field(max_length=4 * (AUDIO_CHUNK_BYTES // 3 + 1))  # 4 KiB, in base64.


class AudioMessage(RootModel[Annotated[AudioOffer | AudioChunk, Field(discriminator="part")]]):
    pass


def offer_of(
    kiosk: str,
    result_id: str,
    flac: bytes,
    exam_id: str | None = None,
    s1_s: Sequence[Span] = (),
    s2_s: Sequence[Span] = (),
) -> AudioOffer:
    s1_ms, s2_ms = (
        [(round(start, 3), round(end, 3)) for start, end in spans[:MAX_BEATS]]
        for spans in (s1_s, s2_s)
    )
    return AudioOffer(
        id=result_id,
        kiosk=kiosk,
        exam_id=exam_id,
        size=len(flac),
        sha256=hashlib.sha256(flac).hexdigest(),
        s1_s=s1_ms,
        s2_s=s2_ms,
    )


def chunk_of(offer: AudioOffer, flac: bytes, offset: int) -> AudioChunk:
    data = base64.b64encode(flac[offset : offset + AUDIO_CHUNK_BYTES]).decode()
    return AudioChunk(id=offer.id, kiosk=offer.kiosk, offset=offset, data=data)


def chunks_of(offer: AudioOffer, flac: bytes) -> list[AudioChunk]:
    return [chunk_of(offer, flac, offset) for offset in range(0, len(flac), AUDIO_CHUNK_BYTES)]

"""The recordings that kiosks have sent, and how long they are kept."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Literal

from sqlalchemy import Connection, delete, select, update

from hsagent.errors import UserError
from hsagent.messages.audio import MAX_DURATION_S, MAX_RATE_HZ, AudioOffer, Span, offer_of
from hsdashboard.store.database import save_rows, storable
from hsdashboard.store.tables import installation, now, sound_chunks, sounds

State = Literal["receiving", "stored", "expired", "dropped"]
DEFAULT_DAYS = 365
LONGEST_DAYS = 36500
_EXPIRED_AT_ONCE = 200


@dataclass(frozen=True)
class Sound:
    flac: bytes
    rate_hz: int
    duration_s: float
    s1_s: list[Span]
    s2_s: list[Span]


def read(connection: Connection, kiosk: str, result_id: str) -> Sound | None:
    query = select(sounds).filter_by(kiosk=kiosk, id=result_id, state="stored")
    if (row := connection.execute(query).first()) is None:
        return None
    offer = AudioOffer.model_validate_json(row.offer)
    return Sound(row.flac, *measure(row.flac), offer.s1_s, offer.s2_s)


def states(
    connection: Connection, kiosk: str, result_ids: Collection[str]
) -> dict[str, tuple[State, str]]:
    """The state of each recording that the kiosk has offered, and the reason if it was dropped."""
    c = sounds.c
    query = select(c.id, c.state, c.detail).where(c.kiosk == kiosk, c.id.in_(result_ids))
    return {row.id: (row.state, row.detail) for row in connection.execute(query)}


def save(
    connection: Connection,
    kiosk: str,
    result_id: str,
    flac: bytes,
    s1_s: Sequence[Span] = (),
    s2_s: Sequence[Span] = (),
) -> None:
    """Store a whole recording. Raises ValueError unless it is one that a kiosk may send."""
    measure(flac)
    put(connection, offer_of(kiosk, result_id, flac, None, s1_s, s2_s), "stored", flac=flac)


def put(
    connection: Connection,
    offer: AudioOffer,
    state: State,
    detail: str = "",
    flac: bytes | None = None,
) -> None:
    """Give a recording its state, and forget its chunks."""
    key = {"kiosk": offer.kiosk, "id": offer.id}
    row = {"state": state, "detail": storable(detail, 300), "updated_at": now(), "flac": flac}
    described = {"size": offer.size, "offer": None if state == "dropped" else offer.to_json()}
    save_rows(connection, sounds, [key | row | described])
    connection.execute(delete(sound_chunks).filter_by(**key))


def measure(flac: bytes) -> tuple[int, float]:
    """The rate and duration in a FLAC header. Raises ValueError if they are out of bounds."""
    if len(flac) < 42 or flac[:4] != b"fLaC" or flac[4] & 0x7F:
        raise ValueError("it is not FLAC")
    # STREAMINFO: 20 bits of rate, 3 of channels less one, 5 of depth, and 36 of length.
    packed = int.from_bytes(flac[18:26])
    rate_hz, channels, length = packed >> 44, (packed >> 41 & 7) + 1, packed & (1 << 36) - 1
    if channels != 1 or not 0 < rate_hz <= MAX_RATE_HZ:
        raise ValueError(f"it is not one channel at up to {MAX_RATE_HZ} Hz")
    if not 0 < length <= MAX_DURATION_S * rate_hz:
        raise ValueError(f"it is empty, or over {MAX_DURATION_S // 60} minutes long")
    return rate_hz, length / rate_hz


def retention_days(connection: Connection) -> int:
    return connection.scalar(select(installation.c.sound_days)) or DEFAULT_DAYS


def set_retention_days(connection: Connection, days: int) -> None:
    if not 1 <= days <= LONGEST_DAYS:
        raise UserError(f"sound can be kept for 1 to {LONGEST_DAYS} days")
    connection.execute(update(installation).values(sound_days=days))


def expire(connection: Connection) -> int:
    """Delete some of the sound that arrived before the retention period, and say how many."""
    c, oldest = sounds.c, now() - timedelta(days=retention_days(connection))
    old = select(c.kiosk, c.id).where(c.state.in_(["stored", "receiving"]), c.updated_at < oldest)
    keys = connection.execute(old.limit(_EXPIRED_AT_ONCE)).mappings().all()
    for key in keys:
        emptied = update(sounds).filter_by(**key).values(flac=None, offer=None)
        connection.execute(emptied.values(state="expired", updated_at=now()))
        connection.execute(delete(sound_chunks).filter_by(**key))
    return len(keys)

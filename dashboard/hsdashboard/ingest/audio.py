"""Puts recordings together from their chunks, and tells each kiosk what to send next."""

import base64
import hashlib
from collections.abc import Sequence

from sqlalchemy import Connection, Row, select

from hsagent.messages.audio import AUDIO_CHUNK_BYTES, MAX_AUDIO_BYTES, AudioChunk, AudioOffer
from hsagent.messages.commands import AudioReceipt
from hsdashboard.ingest.parsing import Arrival, Reply
from hsdashboard.store import sounds as stored_sounds
from hsdashboard.store.database import upsert
from hsdashboard.store.tables import records, sound_chunks, sounds

_WITHOUT_SOUND = select(sounds.c.state, sounds.c.detail, sounds.c.size, sounds.c.offer)


def take(
    connection: Connection, parts: Sequence[tuple[Arrival, AudioOffer | AudioChunk]]
) -> tuple[list[Reply], list[tuple[Arrival, str]]]:
    """Store offers and chunks, and return the receipts, and what was refused and why.

    The caller holds the kiosks' locks.
    """
    replies, refused = [], []
    for arrival, part in parts:
        receipt = None
        known = connection.execute(_WITHOUT_SOUND.filter_by(kiosk=part.kiosk, id=part.id)).first()
        try:
            if isinstance(part, AudioOffer):
                receipt = _answer(connection, part, known)
            else:
                receipt = _add(connection, part, known)
        except ValueError as error:
            refused.append((arrival, f"sound of {part.id} refused: {error}"))
            if isinstance(part, AudioOffer):
                receipt = AudioReceipt(id=part.id, state="refused", detail=str(error))
        if receipt:
            replies.append(Reply(part.kiosk, receipt))
    return replies, refused


def _answer(connection: Connection, offer: AudioOffer, known: Row | None) -> AudioReceipt:
    if known and known.state in ("stored", "expired"):
        return AudioReceipt(id=offer.id, state="stored")
    if offer.size > MAX_AUDIO_BYTES:
        raise ValueError(f"oversized: {offer.size} bytes, where the limit is {MAX_AUDIO_BYTES}")
    c = records.c
    theirs = select(c.exam_id, c.consent).where(c.kiosk == offer.kiosk)
    result = connection.execute(theirs.where(c.id == offer.id, c.kind == "result")).first()
    if result is None:
        return AudioReceipt(id=offer.id, state="later", detail="its result has not arrived")
    if result.exam_id:
        exam = connection.execute(
            theirs.where(c.id == result.exam_id, c.kind == "exam", c.under_way.is_(None))
        ).first()
        if exam is None:
            return AudioReceipt(id=offer.id, state="later", detail="its exam has not arrived")
        if not exam.consent:
            raise ValueError("its exam has no consent")
    if offer.dropped is not None:
        stored_sounds.put(connection, offer, "dropped", offer.dropped)
        return AudioReceipt(id=offer.id, state="stored")
    if not (known and known.offer == offer.to_json()):
        stored_sounds.put(connection, offer, "receiving")
    return _progress(connection, offer)


def _add(connection: Connection, chunk: AudioChunk, known: Row | None) -> AudioReceipt | None:
    if known is None:
        raise ValueError("this kiosk has had no offer of it accepted")
    if known.state != "receiving":
        return None  # A repeat.
    data = base64.b64decode(chunk.data, validate=True)
    if not data or len(data) != min(AUDIO_CHUNK_BYTES, known.size - chunk.offset):
        raise ValueError(f"{len(data)} bytes at {chunk.offset} do not fit its offer")
    row = {"kiosk": chunk.kiosk, "id": chunk.id, "offset": chunk.offset, "data": data}
    connection.execute(upsert(connection, sound_chunks).on_conflict_do_nothing(), row)
    if chunk.offset + len(data) < known.size:
        return None
    return _progress(connection, AudioOffer.model_validate_json(known.offer))


def _progress(connection: Connection, offer: AudioOffer) -> AudioReceipt:
    c = sound_chunks.c
    its = (c.kiosk == offer.kiosk) & (c.id == offer.id)
    here = set(connection.scalars(select(c.offset).where(its)))
    if lacking := set(range(0, offer.size, AUDIO_CHUNK_BYTES)) - here:
        return AudioReceipt(id=offer.id, state="send", offset=min(lacking))
    flac = b"".join(connection.scalars(select(c.data).where(its).order_by(c.offset)))
    if flac and hashlib.sha256(flac).hexdigest() != offer.sha256:
        stored_sounds.put(connection, offer, "receiving")
        return AudioReceipt(id=offer.id, state="send", detail="it did not match its checksum")
    try:
        stored_sounds.measure(flac)
    except ValueError as error:
        stored_sounds.put(connection, offer, "dropped", f"the dashboard refused it: {error}")
        return AudioReceipt(id=offer.id, state="refused", detail=str(error))
    stored_sounds.put(connection, offer, "stored", flac=flac)
    return AudioReceipt(id=offer.id, state="stored")

"""A recording's sound: as it was stored for the API, and made audible for the player."""

import re
from datetime import timedelta
from typing import Literal

from fastapi import APIRouter, Depends, HTTPException, Request, Response
from fastapi.responses import JSONResponse

from hsagent.messages.envelope import Identifier
from hsagent.messages.topics import KioskId
from hsdashboard.store import audit, sounds
from hsdashboard.web.guard import require_listener
from hsdashboard.web.views import engine_of

router = APIRouter(dependencies=[Depends(require_listener)])
Band = Literal["wide", "bell", "diaphragm"]
ONE_SITTING = timedelta(minutes=10)  # A browser asks for one recording several times.


@router.get("/records/{kiosk}/{record_id}/picture")
def picture(
    request: Request, kiosk: KioskId, record_id: Identifier, band: Band = "wide"
) -> Response:
    # SciPy is slow to load and large, and a fleet that sends no sound never needs it.
    from hsdashboard.listening.picture import picture_of
    from hsdashboard.listening.playback import decode

    stored = stored_sound(request, kiosk, record_id)
    drawn = picture_of(decode(stored.flac), band, stored.s1_s, stored.s2_s)
    return JSONResponse(drawn | {"recorded_s": stored.duration_s})


@router.get("/records/{kiosk}/{record_id}/sound")
def sound(request: Request, kiosk: KioskId, record_id: Identifier, band: Band = "wide") -> Response:
    from hsagent.files.playback import as_wav
    from hsdashboard.listening.playback import audible, decode

    wav = as_wav(audible(decode(stored_sound(request, kiosk, record_id).flac), band))
    with engine_of(request).begin() as connection:
        who = request.state.visitor.signature
        audit.note(connection, who, "listened", kiosk, record_id, once_in=ONE_SITTING)
    return _in_range(wav, request.headers.get("Range", ""))


def stored_sound(request: Request, kiosk: str, result_id: str) -> sounds.Sound:
    with engine_of(request).connect() as connection:
        if not (stored := sounds.read(connection, kiosk, result_id)):
            raise HTTPException(404, f"There is no sound of {result_id} from {kiosk}.")
    return stored


def _in_range(wav: bytes, asked: str) -> Response:
    """The part of a WAV that was asked for.

    Browsers seek only in media that is served in ranges, and Safari plays no other.
    """
    # Compression would shift the ranges.
    headers = {"Accept-Ranges": "bytes", "Content-Encoding": "identity"}
    if not (span := re.fullmatch(r"bytes=([0-9]{1,12})-([0-9]{0,12})", asked)):
        return Response(wav, 200, headers, "audio/wav")
    first, last = int(span[1]), min(int(span[2] or len(wav)), len(wav) - 1)
    if first > last:
        return Response(status_code=416, headers={"Content-Range": f"bytes */{len(wav)}"})
    headers["Content-Range"] = f"bytes {first}-{last}/{len(wav)}"
    return Response(wav[first : last + 1], 206, headers, "audio/wav")

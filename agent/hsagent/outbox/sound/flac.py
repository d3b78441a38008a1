"""Encodes and decodes recordings as FLAC."""

import io
from typing import TYPE_CHECKING

from hsagent.messages.audio import MAX_RATE_HZ

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import ArrayLike, NDArray

_STEPS_16_BIT = 32768


def to_flac(samples: "ArrayLike", rate_hz: int, *, for_sending: bool = False) -> bytes:
    """Encode in 16 bits, with silence where sound was lost. Raises OSError.

    For sending, faster sound is brought down to 4 kHz, and other sound takes 24 bits if 16 would
    round it.
    """
    import numpy as np
    import soundfile

    sound = np.clip(np.nan_to_num(np.asarray(samples, dtype=np.float32)), -1, 1)
    bits = 16
    if for_sending and rate_hz > MAX_RATE_HZ:
        import soxr

        sound, rate_hz = soxr.resample(sound, rate_hz, MAX_RATE_HZ), MAX_RATE_HZ
    elif for_sending and (sound * _STEPS_16_BIT % 1).any():
        bits = 24
    steps = 2 ** (bits - 1)
    whole = np.clip(np.round(sound * steps), -steps, steps - 1).astype(np.int32) << (32 - bits)
    encoded = io.BytesIO()
    try:
        soundfile.write(encoded, whole, rate_hz, format="FLAC", subtype=f"PCM_{bits}")
    except soundfile.SoundFileError as error:
        raise OSError(str(error)) from None
    return encoded.getvalue()


def from_flac(flac: bytes) -> "tuple[NDArray[np.float32], int]":
    """The samples and their rate. Raises OSError for a damaged recording."""
    import soundfile

    try:
        return soundfile.read(io.BytesIO(flac), dtype="float32")
    except soundfile.SoundFileError as error:
        raise OSError(str(error)) from None

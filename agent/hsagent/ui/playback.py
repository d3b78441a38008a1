"""Heart sound in a form that every browser plays, and loud enough to hear."""

import io
import wave

import numpy as np
import soxr
from numpy.typing import NDArray

_PLAYED_RATE_HZ = 8000  # The telephone's rate, and the lowest that all browsers decode.
_LOWEST_HZ = 20
_LEVEL = 0.8
_MOST_GAIN = 300  # An idle chest piece must not be raised to a roar.


def playable(samples: NDArray[np.float32], rate_hz: int) -> bytes:
    """An 8 kHz WAV. The beats set its level, so that one knock does not quieten them."""
    # A codec's level drifts, and would take up the range that the beats need.
    width = rate_hz // _LOWEST_HZ * 2
    padded = np.pad(samples, (width // 2, width - 1 - width // 2), mode="edge")
    sound = samples - np.convolve(padded, np.full(width, 1 / width, np.float32), "valid")
    sound = soxr.resample(sound, rate_hz, _PLAYED_RATE_HZ)
    seconds = np.array_split(np.abs(sound), max(1, len(sound) // (2 * _PLAYED_RATE_HZ)))
    beat = float(np.median([part.max(initial=0) for part in seconds]))
    sound = np.clip(sound * (_LEVEL / max(beat, _LEVEL / _MOST_GAIN)), -1, 1)
    encoded = io.BytesIO()
    with wave.open(encoded, "wb") as file:
        file.setparams((1, 2, _PLAYED_RATE_HZ, 0, "NONE", ""))
        file.writeframes((sound * 32767).astype("<i2").tobytes())
    return encoded.getvalue()

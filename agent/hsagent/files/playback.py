"""Makes heart sound into a WAV that every browser plays, loud enough to hear."""

import io

import numpy as np
import soundfile
import soxr
from numpy.typing import ArrayLike, NDArray

PLAYBACK_RATE_HZ = 8000  # The lowest rate that all browsers decode.
BEAT_LEVEL = 0.8  # Of full scale.
_LONGEST_BEAT_S = 1.5


def levelled(samples: ArrayLike, rate_hz: int, most_gain: float) -> NDArray[np.float64]:
    """The sound at `PLAYBACK_RATE_HZ`, with its beats raised or lowered to `BEAT_LEVEL`."""
    wave = soxr.resample(np.asarray(samples, np.float64), rate_hz, PLAYBACK_RATE_HZ)
    # The usual peak and not the highest, or one knock on the chest piece would hush the heart.
    beats = max(1, int(len(wave) / PLAYBACK_RATE_HZ / _LONGEST_BEAT_S))
    peak = float(np.median([part.max(initial=0) for part in np.array_split(np.abs(wave), beats)]))
    return np.clip(wave * (BEAT_LEVEL / max(peak, BEAT_LEVEL / most_gain)), -1, 1)


def as_wav(wave: NDArray[np.float64]) -> bytes:
    file = io.BytesIO()
    soundfile.write(file, wave, PLAYBACK_RATE_HZ, "PCM_16", format="WAV")
    return file.getvalue()

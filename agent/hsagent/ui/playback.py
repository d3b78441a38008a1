"""A site's sound, for the health worker to hear on the touch page."""

import numpy as np
from numpy.typing import NDArray

from hsagent.files.playback import as_wav, levelled

_LOWEST_HZ = 20
_MOST_GAIN = 300  # An idle chest piece must not be raised to a roar.


def playable(samples: NDArray[np.float32], rate_hz: int) -> bytes:
    """An 8 kHz WAV. The beats set its level, so that one knock does not quieten them."""
    # A codec's level drifts, and would take up the range that the beats need.
    width = rate_hz // _LOWEST_HZ * 2
    padded = np.pad(samples, (width // 2, width - 1 - width // 2), mode="edge")
    drift = np.convolve(padded, np.full(width, 1 / width, np.float32), "valid")
    return as_wav(levelled(samples - drift, rate_hz, _MOST_GAIN))

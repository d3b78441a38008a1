"""What a recording would have sounded like through a Littmann CORE."""

import numpy as np
import soxr
from numpy.typing import ArrayLike, NDArray
from scipy.signal import butter, sosfilt

from hsbridge.adpcm import round_trip

DEVICE_RATE_HZ = 4000
DEVICE_PEAK = 0.09  # Of full scale. The codec's noise depends on the level.
LOW_PASS_HZ = 400

_LOW_PASS = butter(8, LOW_PASS_HZ, fs=DEVICE_RATE_HZ, output="sos")


def through_littmann(samples: ArrayLike, rate_hz: int) -> tuple[NDArray[np.float32], int]:
    """The sound after a steep low-pass and the device's ADPCM codec, and its new rate."""
    sound = np.asarray(samples, np.float64)
    sound = sosfilt(_LOW_PASS, soxr.resample(sound - sound.mean(), rate_hz, DEVICE_RATE_HZ))
    peak = np.abs(sound).max()
    return round_trip(sound * (DEVICE_PEAK / peak) if peak else sound), DEVICE_RATE_HZ

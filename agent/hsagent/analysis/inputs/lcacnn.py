"""Inputs of Wang et al.'s LCACNN: a mel map, an envelope map, and their local overlay.

Each cycle gets maps of its own, in which every state has a fixed number of columns. A window's map
is the median of its cycles', which keeps a murmur and drops a cough.
"""

from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, signal

from hsagent.analysis import RATE_HZ
from hsagent.analysis.features.mfcc import mel_filters
from hsagent.analysis.features.scaling import unit_rms
from hsagent.analysis.inputs import ModelInput
from hsagent.analysis.records import Cycle, Signal, Window

STATE_COLUMNS = (8, 16, 8, 16)
_BANDS = 32
_FFT = 256
_TAPER = signal.get_window("hann", 96)
_MEL = mel_filters(_BANDS, _FFT, RATE_HZ, 20, 800)
_FLOOR_DB, _RANGE_DB = -70, 80
_SMOOTHING = signal.butter(1, 8, fs=RATE_HZ)
_SETTLING = RATE_HZ // 8
_OVERLAY_S = 0.2
_DETAIL_GAIN = 4.0


class Maps(NamedTuple):
    """Rows run from low to high frequency. `mel` and `envelope` lie in about 0 to 1."""

    fused: Signal
    mel: Signal
    envelope: Signal


def cycle_maps(cycle: Cycle) -> Maps:
    """The cycle is smoothed as a ring, since another S1 follows its end."""
    sound = unit_rms(cycle.signal)
    states = zip(pairwise(cycle.bounds), STATE_COLUMNS, strict=True)
    centres = np.concatenate([a + (b - a) * (np.arange(n) + 0.5) / n for (a, b), n in states])
    columns = centres.astype(int)
    mel = _mel_map(sound, columns)
    envelope = np.broadcast_to(_envelope(sound)[columns], mel.shape)
    energy = ndimage.uniform_filter1d(sound**2, round(_OVERLAY_S * RATE_HZ), mode="wrap")
    loud = energy[columns] > np.mean(sound**2)
    return Maps(np.where(loud, mel + envelope, (mel + envelope) / 2), mel, envelope)


def _mel_map(sound: Signal, centres: NDArray[np.intp]) -> Signal:
    padded = np.pad(sound, len(_TAPER) // 2, mode="reflect")
    frames = padded[centres[:, None] + np.arange(len(_TAPER))] * _TAPER
    power = np.abs(np.fft.rfft(frames, _FFT) / _TAPER.sum()) ** 2
    level_db = 10 * np.log10(_MEL @ power.T + 10 ** (_FLOOR_DB / 10))
    return np.asarray((level_db - _FLOOR_DB) / _RANGE_DB)


def _envelope(sound: Signal) -> Signal:
    """Homomorphic, max-pooled over three samples, compressed, and scaled to a peak of 1."""
    analytic = signal.hilbert(sound, fft.next_fast_len(len(sound)))[: len(sound)]
    level = np.pad(np.log(np.abs(analytic) + 1e-4), _SETTLING, mode="wrap")
    for _ in ("forwards", "backwards"):
        level = signal.lfilter(*_SMOOTHING, level)[::-1]
    homomorphic = np.exp(level[_SETTLING:-_SETTLING])
    compressed = np.sqrt(ndimage.maximum_filter1d(homomorphic, 3))
    return np.asarray(compressed / compressed.max())


def _window_map(kind: str, window: Window) -> NDArray[np.float32] | None:
    if not window.cycles:
        return None
    maps = [getattr(cycle.once(cycle_maps), kind) for cycle in window.cycles]
    return np.asarray(np.median(maps, axis=0)[:, :, None], np.float32)


def _centred_map(kind: str, window: Window) -> NDArray[np.float32] | None:
    """The map less each band's mean, which drops the device's response.

    The envelope and the overlay's steps lift whole columns, by far more than a murmur lifts its
    bands, so a second channel has the map without them. Inside an int8 network, rounding would
    swamp these small differences.
    """
    if (levels := _window_map(kind, window)) is None:
        return None
    centred = levels - levels.mean(axis=1, keepdims=True)
    return np.concatenate([centred, _DETAIL_GAIN * (centred - centred.mean(axis=0))], axis=2)


INPUTS = tuple(
    ModelInput(f"lcacnn_{kind}{ending}", (_BANDS, sum(STATE_COLUMNS), depth), partial(make, kind))
    for kind in Maps._fields
    for ending, depth, make in (("", 1, _window_map), ("_centred", 2, _centred_map))
)

"""The typical beat: each band's level at each phase of the cycle, pooled over a window's cycles.

A murmur is energy that is locked to a phase of the cycle. Breaths, knocks and voices are not, so
pooling removes most of them. Taking away each band's mean removes the stethoscope's response.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from hsagent.analysis import RATE_HZ
from hsagent.analysis.inputs import ModelInput
from hsagent.analysis.records import Cycle, Signal, Window

PHASES_IN_STATE = (6, 14, 6, 22)
PHASES = sum(PHASES_IN_STATE)
STATE_OF_PHASE = np.repeat(np.arange(4), PHASES_IN_STATE)
DB_PER_UNIT = 10.0

_BINS = 128
_EDGES = np.array([1, 3, 4, 5, 7, 9, 11, 14, 17, 20, 24, 28, 33, 40])  # Of 15.6 Hz, up to 625 Hz.
BANDS = len(_EDGES) - 1
WIDTHS_HZ = np.diff(_EDGES) * RATE_HZ / _BINS
CENTRES_HZ = (_EDGES[:-1] + _EDGES[1:] - 1) / 2 * RATE_HZ / _BINS

_FRAME_SAMPLES = 96
_FRAMES_AT_ONCE = 400  # All of a fast heart's would take 3 MB.
_TAPER = np.hanning(_FRAME_SAMPLES + 1)[:-1]
# Only 39 bins of 96 samples are wanted, so a matrix is quicker than the FFT.
_ANGLES = np.outer(np.arange(_FRAME_SAMPLES), np.arange(_EDGES[0], _EDGES[-1])) * 2 * np.pi / _BINS
_TRANSFORM = (_TAPER[:, None] * np.hstack([np.cos(_ANGLES), np.sin(_ANGLES)])).astype(np.float32)
_INTO_BANDS = np.tile(np.eye(BANDS, dtype=np.float32).repeat(np.diff(_EDGES), axis=0), (2, 1))
THROUGH_CYCLE = np.concatenate(
    [state + (np.arange(count) + 0.5) / count for state, count in enumerate(PHASES_IN_STATE)]
)
_FLOOR = 1e-8  # Of the power of a heart sound.
_WIDEST_DB = 45.0  # From a band's mean. One loud band must not use up the range of an int8 input.


def phase_samples(cycle: Cycle) -> NDArray[np.intp]:
    """Where the middle of each phase lies, in samples since the recording began."""
    return cycle.start + np.interp(THROUGH_CYCLE, range(5), cycle.bounds).astype(np.intp)


def centred(levels_db: NDArray[np.floating]) -> NDArray[np.float32]:
    """The network's input from levels by phase, band and statistic, or from a batch of them."""
    contrast_db = levels_db - levels_db.mean(axis=(-3, -1), keepdims=True)
    return (np.clip(contrast_db, -_WIDEST_DB, _WIDEST_DB) / DB_PER_UNIT).astype(np.float32)


def band_powers(sound: Signal, at: NDArray[np.intp]) -> NDArray[np.float32]:
    """The power in each band around each of these samples, for a sound whose peak is about 1."""
    single, margin = sound.astype(np.float32), _FRAME_SAMPLES // 2
    padded = np.concatenate([single[margin:0:-1], single, single[-2 : -margin - 2 : -1]])
    frames = sliding_window_view(padded, _FRAME_SAMPLES)
    parts = np.array_split(at.ravel(), at.size // _FRAMES_AT_ONCE + 1)
    powers = [np.square(frames[part] @ _TRANSFORM) @ _INTO_BANDS for part in parts]
    return np.concatenate(powers).reshape(*at.shape, BANDS)


def transform_for(bands: NDArray[np.bool_]) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """The two matrices of `band_powers` for some bands alone: frames to bins, and bins to bands."""
    used = _INTO_BANDS[:, bands].any(axis=1)
    return np.ascontiguousarray(_TRANSFORM[:, used]), _INTO_BANDS[used][:, bands]


def typical_levels_db(power: NDArray[np.float32]) -> NDArray[np.float32]:
    """Pools powers by cycle, phase and band into levels by phase, band and statistic.

    The statistics are the mean of the quietest two fifths of the cycles, and of the middle ones.
    """
    count, ordered_db = len(power), np.sort(10 * np.log10(power), axis=0)
    first = round(0.2 * count)
    quiet = ordered_db[: max(1, round(0.4 * count))].mean(axis=0)
    middle = ordered_db[first : max(first + 1, round(0.75 * count))].mean(axis=0)
    return np.stack([quiet, middle], axis=-1)


def typical_beat_db(window: Window) -> NDArray[np.float32] | None:
    """Levels by phase, band and statistic, in dB against the heart sounds."""
    count = len(window.cycles)
    peak = np.abs(window.signal).max(initial=0)
    if not (count and peak > 0):
        return None
    at = np.array([phase_samples(cycle) for cycle in window.cycles]) - window.start
    power = band_powers(window.signal / peak, at)
    loud = np.sort(power.sum(axis=-1), axis=None)[count * PHASES * 9 // 10]
    return typical_levels_db(power / loud + _FLOOR) if loud > 0 else None


def _profile(window: Window) -> NDArray[np.float32] | None:
    levels_db = window.once(typical_beat_db)
    return None if levels_db is None else centred(levels_db)


INPUTS = (ModelInput("beat_profile", (PHASES, BANDS, 2), _profile),)

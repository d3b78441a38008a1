"""Puts a synthetic murmur into the sound itself, so that every network and feature meets it.

Sound is at the analysis's rate, and `cycles` holds each cycle's five boundaries in seconds.
"""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import fft

from hsagent.analysis import RATE_HZ
from hsagent.analysis.inputs import beat
from hsagent.analysis.records import Signal
from hstrainer.augmentation.beat_levels import Floats, floor_and_peak
from hstrainer.augmentation.synthetic_murmurs import Murmurs, draw_murmurs

MID_SYSTOLE = (np.arange(beat.PHASES) >= 8) & (np.arange(beat.PHASES) < 18)

_BETWEEN_SOUNDS = beat.STATE_OF_PHASE % 2 == 1
_FRAME, _HOP = 64, 16
_TAPER = np.hanning(_FRAME + 1)[:-1]
_HZ = np.maximum(fft.rfftfreq(_FRAME, 1 / RATE_HZ), 1)
_BANDS_TO_BINS = np.array(
    [np.interp(np.log(_HZ), np.log(beat.CENTRES_HZ), row) for row in np.eye(beat.BANDS)]
)
_BEYOND_THE_BANDS = (_HZ > 20) / (1 + (_HZ / 700) ** 8)


def typical_beat_db(sound: Signal, cycles: Signal) -> Floats:
    """Levels by phase, band and statistic, at the sound's own scale."""
    at_s = np.array([np.interp(beat.THROUGH_CYCLE, range(5), bounds) for bounds in cycles])
    at = (at_s * RATE_HZ).astype(np.intp).clip(0, len(sound) - 1)
    return beat.typical_levels_db(beat.band_powers(sound, at) + np.float32(1e-20))


def with_murmur(
    sound: Signal, cycles: Signal, rng: Generator
) -> tuple[Signal, Murmurs, NDArray[np.bool_]]:
    """The sound with a murmur in each cycle, what that murmur is, and the phases that it fills."""
    levels_db = typical_beat_db(sound, cycles)
    murmur = draw_murmurs(levels_db[None], rng)
    (power,) = murmur.profiles
    noise = _shaped_noise(power, cycles, len(sound), rng)
    # One measurement sets the scale, in the same terms as the level was drawn in.
    made = 10 ** (typical_beat_db(noise, cycles)[..., 1] / 10)
    rise = (power / 10 ** (floor_and_peak(levels_db[None])[0] / 10)).max(axis=1) * _BETWEEN_SOUNDS
    return sound + noise * np.sqrt(power.sum() / made.sum()), murmur, rise >= 0.4 * rise.max()


def contrast_db(sound: Signal, cycles: Signal, phases: NDArray[np.bool_]) -> float:
    """How far these phases stand above the floor, in the two neighbouring bands where most so."""
    levels_db = typical_beat_db(sound, cycles)
    rise_db = levels_db[phases, :, 1].mean(axis=0) - floor_and_peak(levels_db[None])[0][0]
    return float((rise_db[1:] + rise_db[:-1]).max() / 2)


def _shaped_noise(power: Floats, cycles: Signal, length: int, rng: Generator) -> Signal:
    """Turbulence with this power by phase and band, a little louder or softer in each beat."""
    frames = length // _HOP + _FRAME // _HOP
    time_s = (np.arange(frames) * _HOP) / RATE_HZ
    cycle = (np.searchsorted(cycles[:, 0], time_s, "right") - 1).clip(0)
    edges = np.tile(np.cumsum([0, *beat.PHASES_IN_STATE]), (len(cycles), 1))
    phase = np.interp(time_s, cycles.ravel(), edges.ravel())
    density = np.log(power / beat.WIDTHS_HZ + 1e-9 * power.max()) @ _BANDS_TO_BINS
    size = np.exp(density / 2)[np.minimum(phase.astype(int), beat.PHASES - 1)] * _BEYOND_THE_BANDS
    inside = (time_s >= cycles[cycle, 0]) & (time_s < cycles[cycle, 4])
    size *= (inside * np.exp(rng.normal(0, 0.15, len(cycles)))[cycle])[:, None]
    pieces = fft.irfft(size * rng.standard_normal((frames, 2 * len(_HZ))).view(complex)) * _TAPER
    noise = np.zeros((frames + _FRAME // _HOP, _HOP))
    for offset in range(_FRAME // _HOP):
        noise[offset : offset + frames] += pieces[:, offset * _HOP : (offset + 1) * _HOP]
    return noise.ravel()[_FRAME // 2 :][:length]

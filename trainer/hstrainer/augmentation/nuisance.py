"""What another stethoscope, room or healthy chest would change in a typical beat.

It is drawn afresh for every batch and for both classes, so that none of it says anything about the
label. A stethoscope's frequency response needs no imitation, as the input has none left in it.
"""

import numpy as np

from hsagent.analysis.inputs import beat
from hstrainer.augmentation.beat_levels import (
    NOISE_BY_STATISTIC,
    OCTAVE,
    PHASE,
    S1,
    S2,
    Draws,
    Floats,
    bump,
    floor_and_peak,
    level_of,
    power_of,
)


def add_nuisance(profiles: Floats, rng: np.random.Generator) -> Floats:
    """A varied copy of a batch of `beat_profile` inputs."""
    draw, levels_db = Draws(len(profiles), rng), profiles * np.float32(beat.DB_PER_UNIT)
    floor_db, peak_db = floor_and_peak(levels_db)
    power = _other_sounds(power_of(levels_db), peak_db, draw)
    power += _noise(floor_db, draw)
    # A noise canceller deepens the floor, and so magnifies whatever stands above it.
    cancelled = draw.uniform(0, 0.7, 1, 1, 1) * draw.chance(0.2, 1, 1, 1)
    floor = power_of(floor_db)[:, None, :, None] * NOISE_BY_STATISTIC
    levels_db = level_of(np.maximum(power - cancelled * floor, power * (1 - cancelled)))
    # What pooling leaves of breaths and knocks.
    swell_db = _OVER_PHASES @ draw.normal(7, 4) @ _OVER_BANDS.T * draw.uniform(0, 1.5, 1, 1)
    levels_db = (levels_db + swell_db[..., None]) * np.exp(draw.uniform(-0.15, 0.2, 1, 1, 1))
    return beat.centred(_warped(levels_db, draw))


def _interpolation(positions: Floats, size: int) -> Floats:
    """The matrix that reads `size` values at these fractional positions."""
    return np.maximum(0, 1 - np.abs(positions[..., None] - np.arange(size, dtype=np.float32)))


_OVER_PHASES = _interpolation(np.linspace(0, 6, beat.PHASES, dtype=np.float32), 7)
_OVER_BANDS = _interpolation(np.linspace(0, 3, beat.BANDS, dtype=np.float32), 4)
_LAG = (PHASE[:, None] - PHASE) % beat.PHASES


def _other_sounds(power: Floats, peak_db: Floats, draw: Draws) -> Floats:
    """A louder or softer S1 and S2, ringing after them, and sometimes a soft S3 or S4."""
    sounds = power * (S1 | S2)[:, None, None]
    gain = power_of(np.where(S1, draw.uniform(-3, 6, 1), draw.uniform(-3, 6, 1)))
    power = power + sounds * ((gain - 1) * draw.chance(0.5, 1))[:, :, None, None]
    ringing = np.exp(-_LAG / draw.uniform(0.5, 1.6, 1, 1)) * (_LAG > 0)
    ringing *= power_of(draw.uniform(-14, -3, 1, 1)) * draw.chance(0.4, 1, 1)
    power += (ringing @ sounds.reshape(len(power), beat.PHASES, -1)).reshape(power.shape)
    when = np.where(draw.chance(0.5, 1), draw.uniform(29, 33, 1), draw.uniform(44, 48, 1))
    low_pitched = np.exp(-(np.maximum(OCTAVE - 5.7, 0) ** 2) / 0.4)
    thud = power_of(peak_db + draw.uniform(-20, -6, 1)) * low_pitched * draw.chance(0.15, 1)
    return power + (bump(when, draw.uniform(0.8, 1.6, 1))[:, :, None] * thud[:, None])[..., None]


def _noise(floor_db: Floats, draw: Draws) -> Floats:
    """A raised floor, which sometimes buries the high bands as a Littmann's codec does."""
    raised_db = draw.uniform(-10, 6, 1) + 3 * draw.normal(4) @ _OVER_BANDS.T
    above_limit = np.maximum(OCTAVE - draw.uniform(7.9, 9.3, 1), 0)
    raised_db += above_limit * draw.uniform(0, 40, 1) * draw.chance(0.3, 1)
    speckle_db = draw.normal(beat.PHASES, beat.BANDS) * draw.uniform(0.3, 1.6, 1, 1)
    noise = power_of((floor_db + np.minimum(raised_db, 35))[:, None] + speckle_db)
    return (noise * draw.chance(0.6, 1, 1))[..., None] * NOISE_BY_STATISTIC


def _warped(levels_db: Floats, draw: Draws) -> Floats:
    """The segmenter's borders move a little, and the whole heart sounds higher or lower."""
    count = len(levels_db)
    phases = np.clip(PHASE - 0.5 + 0.6 * draw.normal(7) @ _OVER_PHASES.T, 0, beat.PHASES - 1)
    moved = _interpolation(phases, beat.PHASES) @ levels_db.reshape(count, beat.PHASES, -1)
    bands = np.arange(beat.BANDS, dtype=np.float32) + draw.uniform(-1, 1, 1)
    shift = _interpolation(np.clip(bands, 0, beat.BANDS - 1), beat.BANDS)
    by_band = moved.reshape(levels_db.shape).swapaxes(1, 2).reshape(count, beat.BANDS, -1)
    return (shift @ by_band).reshape(count, beat.BANDS, beat.PHASES, -1).swapaxes(1, 2)

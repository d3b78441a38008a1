"""Murmurs of known kind and strength, drawn to fit the typical beats of real, healthy hearts.

Public recordings have almost no diastolic murmurs, and rheumatic disease is mostly heard as those.
Times are in the phases of `beat_profile`: S1 to 6, systole to 20, S2 to 26 and diastole to 48.
`murmur_sounds` turns them into sound.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hsagent.analysis.inputs import beat
from hstrainer.augmentation.beat_levels import (
    NOISE_BY_STATISTIC,
    OCTAVE,
    PHASE,
    S1,
    Draws,
    Floats,
    bump,
    floor_and_peak,
    level_of,
    power_of,
)

# Each kind's share of the murmurs, and the range of its pitch in Hz.
KINDS = {
    "holosystolic": (0.11, 120, 450),  # Mitral regurgitation.
    "ejection": (0.08, 130, 380),  # Aortic stenosis.
    "late_systolic": (0.06, 130, 450),  # Mitral prolapse.
    "flow": (0.30, 50, 150),  # Innocent: early and low-pitched.
    "decrescendo": (0.17, 130, 420),  # Aortic regurgitation.
    "rumble": (0.28, 50, 170),  # Mitral stenosis.
}
DIASTOLIC_KINDS = ("decrescendo", "rumble")
_SHARES, _LOWEST_HZ, _HIGHEST_HZ = np.array(list(KINDS.values())).T
# In a very quiet recording a murmur is measured from the heart sounds: nobody hears the floor.
_AUDIBLE_RANGE_DB = 28


@dataclass(frozen=True)
class Murmurs:
    profiles: Floats
    kind: NDArray[np.str_]
    # 0 too faint to count, 1 soft and perhaps innocent, 2 of concern, 3 plainly diseased.
    severity: NDArray[np.int64]
    level_db: Floats  # Above the recording's own floor.

    @property
    def diastolic(self) -> NDArray[np.bool_]:
        return np.isin(self.kind, DIASTOLIC_KINDS)


def add_murmurs(profiles: Floats, rng: np.random.Generator) -> Murmurs:
    """Each of a batch of `beat_profile` inputs with a murmur of its own."""
    levels_db = profiles * np.float32(beat.DB_PER_UNIT)
    drawn = draw_murmurs(levels_db, rng)
    power = power_of(levels_db) + drawn.profiles[..., None] * NOISE_BY_STATISTIC
    return replace(drawn, profiles=beat.centred(level_of(power)))


def draw_murmurs(levels_db: Floats, rng: np.random.Generator) -> Murmurs:
    """A murmur for each typical beat. Its `profiles` are the power to add, by phase and band."""
    count, draw = len(levels_db), Draws(len(levels_db), rng)
    number = rng.choice(len(KINDS), count, p=_SHARES)
    kind = np.array(list(KINDS))[number]
    flow, rumble = kind == "flow", kind == "rumble"
    floor_db, peak_db = floor_and_peak(levels_db)

    level_db = np.where(flow, draw.uniform(4, 16), 4 + 24 * draw.uniform(0, 1) ** 1.5)
    base_db = np.maximum(floor_db, peak_db - _AUDIBLE_RANGE_DB)
    loudest_db = np.where(
        flow[:, None], np.maximum(peak_db - 8, base_db + 3), np.maximum(peak_db + 5, base_db + 8)
    )
    pitch = np.log2(_LOWEST_HZ[number] * (_HIGHEST_HZ / _LOWEST_HZ)[number] ** draw.uniform(0, 1))
    octaves = draw.uniform(0.3, 1.1) * np.select([flow, rumble], [0.7, 0.9], 1)
    spectrum = np.exp(-(((OCTAVE - pitch[:, None]) / octaves[:, None]) ** 2))
    spectrum *= power_of(np.minimum(base_db + level_db[:, None], loudest_db))
    envelope = _envelopes(draw)[number, np.arange(count)]
    envelope /= envelope.max(axis=1, keepdims=True)
    added = envelope[:, :, None] * spectrum[:, None] * power_of(draw.normal(*levels_db.shape[1:3]))
    added += rumble[:, None, None] * _stiff_mitral_valve(levels_db, peak_db, draw)

    # A diastolic murmur is never innocent, however soft.
    severity = np.select(
        [flow, rumble | (kind == "decrescendo")],
        [(level_db > 7) * 1, 2 + (level_db > 8)],
        1 + (level_db > 6) + (level_db > 12),
    )
    return Murmurs(added.astype(np.float32), kind, severity, level_db)


def _between(start: Floats | float, end: Floats | float) -> Floats:
    return 1 / (1 + np.exp((start - PHASE) / 0.6)) / (1 + np.exp((PHASE - end) / 0.6))


def _fading(start: float, length: Floats) -> Floats:
    return np.exp(-np.maximum(PHASE - start, 0) / length)


def _envelopes(draw: Draws) -> Floats:
    """Power over the phases, for each of `KINDS` and each beat."""

    def one(low: float, high: float) -> Floats:
        return draw.uniform(low, high, 1)

    # Atrial fibrillation, which is common in mitral stenosis, takes the presystolic rise away.
    presystolic = draw.chance(0.6, 1) * one(0.55, 2.2) ** 2 * bump(beat.PHASES, one(2.5, 5))
    shapes = {
        "holosystolic": _between(one(2, 8), one(19, 24)),
        "ejection": bump(one(11, 15), one(2.5, 4.5)),
        "late_systolic": _between(one(10, 16), one(20, 24)),
        "flow": bump(one(6, 12), one(2, 4.5)),
        "decrescendo": _between(one(23, 26), 48.0) * _fading(25, one(3, 10)),
        "rumble": _between(one(27, 31), 49.0) * (_fading(31, one(4, 20)) + presystolic),
    }
    return np.stack([shapes[kind] for kind in KINDS])


def _stiff_mitral_valve(levels_db: Floats, peak_db: Floats, draw: Draws) -> Floats:
    """The opening snap just after S2, and a louder, sharper S1."""
    snap = power_of(peak_db + draw.uniform(-12, 0, 1)) * draw.chance(0.6, 1)
    brighter_db = draw.uniform(0, 6, 1) + draw.uniform(0, 3, 1) * (OCTAVE - 6)
    first = power_of(levels_db[..., 1][:, S1].max(axis=1) + brighter_db) * draw.chance(0.7, 1)
    at_snap = bump(draw.uniform(26, 29, 1), 0.8)
    return at_snap[:, :, None] * snap[:, None] + bump(3, 1.5)[:, None] * first[:, None]

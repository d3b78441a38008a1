"""Band envelopes at 50 Hz and their profile over the cycle, for the fusion network's `edge` preset.

Dai et al. feed the raw waveform. Eight bits can't hold both a heart sound and a murmur 40 dB
below it, whereas a logarithm can, and 250 steps cost a fortieth of 10,000.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from hsagent.analysis import RATE_HZ
from hsagent.analysis.inputs import ModelInput
from hsagent.analysis.records import STATES, Window

STEPS = 250
STEP_SAMPLES = RATE_HZ // 50
_FRAME_SAMPLES = 128
# In bins of 15.6 Hz, so up to 508 Hz. Above that a Littmann sends only its codec's noise.
_EDGES = np.array([1, 3, 4, 5, 7, 9, 11, 14, 17, 20, 24, 28, 33])
BANDS = len(_EDGES) - 1
CENTRES_HZ = (_EDGES[:-1] + _EDGES[1:] - 1) / 2 * RATE_HZ / _FRAME_SAMPLES

DB_PER_UNIT = 20.0
FLOOR_DB = -70.0  # Below the heart sounds.
ZERO_DB = -30.0
_TAPER = np.hanning(_FRAME_SAMPLES + 1)[:-1]

# Murmurs are told apart by when in the cycle they sound.
_PHASES = (
    *("s1", "early_systole", "mid_systole", "late_systole"),
    *("s2", "early_diastole", "mid_diastole", "late_diastole", "presystole"),
)
_PHASES_IN_STATE = np.array([1, 3, 1, 4])
_FIRST_PHASE = np.cumsum(_PHASES_IN_STATE) - _PHASES_IN_STATE
_PROFILE_NAMES = tuple(
    f"{phase}_{centre_hz:.0f}hz_{statistic}"
    for statistic in ("floor_db", "contrast_db")
    for phase in _PHASES
    for centre_hz in CENTRES_HZ
)


def _envelopes(window: Window) -> NDArray[np.float32] | None:
    if len(window.signal) < STEPS * STEP_SAMPLES:
        return None
    margin = (_FRAME_SAMPLES - STEP_SAMPLES) // 2
    padded = np.pad(window.signal[: STEPS * STEP_SAMPLES], margin, mode="reflect")
    frames = sliding_window_view(padded, _FRAME_SAMPLES)[::STEP_SAMPLES]
    spectrum = np.fft.rfft(frames * _TAPER)[:, : _EDGES[-1]]
    power = np.add.reduceat(spectrum.real**2 + spectrum.imag**2, _EDGES[:-1], axis=1)
    # Heart sounds fill about a quarter of the time, so this is their level and not a knock's.
    loud = np.sort(power.sum(axis=1))[STEPS * 9 // 10]
    if not loud > 0:
        return None

    tensor = np.zeros((STEPS, BANDS + len(STATES)), np.float32)
    level_db = 10 * np.log10(power / loud + 10 ** (FLOOR_DB / 10))
    tensor[:, :BANDS] = (np.minimum(level_db, 10.0) - ZERO_DB) / DB_PER_UNIT
    for cycle in window.cycles:
        offset = cycle.start - window.start + STEP_SAMPLES // 2
        steps = [(offset + bound) // STEP_SAMPLES for bound in cycle.bounds]
        for state in range(len(STATES)):
            tensor[steps[state] : steps[state + 1], BANDS + state] = 1
    return tensor


def _profile(window: Window) -> NDArray[np.float32] | None:
    """Each band's floor and contrast in each phase of the cycle, in dB.

    A murmur sounds in every beat and noise only in some, so the floor is a low quantile. The
    contrast is taken against the band's other phases, so no stethoscope's response is left in it.
    """
    envelopes = window.once(_envelopes)
    if envelopes is None or not window.cycles:
        return None
    levels_db, phase = envelopes[:, :BANDS] * DB_PER_UNIT + ZERO_DB, _phases(envelopes[:, BANDS:])
    floor, median = np.empty((2, len(_PHASES), BANDS), np.float32)
    for number in range(len(_PHASES)):
        within = phase == number
        ordered = np.sort(levels_db[within] if within.any() else levels_db, axis=0)
        floor[number], median[number] = ordered[len(ordered) // 5], ordered[len(ordered) // 2]
    return np.concatenate([floor, median - median.mean(axis=0)], axis=None)


def _phases(states: NDArray[np.float32]) -> NDArray[np.int64]:
    """Each step's index into `_PHASES`, or -1 outside the cycles."""
    state = np.where(states.any(axis=1), states.argmax(axis=1), -1)
    edges = np.flatnonzero(np.diff(state, prepend=-2, append=-2))
    lengths = np.diff(edges)
    through = (np.arange(STEPS) + 0.5 - edges[:-1].repeat(lengths)) / lengths.repeat(lengths)
    phase = _FIRST_PHASE[state] + (through * _PHASES_IN_STATE[state]).astype(int)
    return np.where(state >= 0, phase, -1)


INPUTS = (
    ModelInput("bands_envelopes", (STEPS, BANDS + len(STATES)), _envelopes),
    ModelInput("bands_profile", (len(_PROFILE_NAMES),), _profile, _PROFILE_NAMES),
)

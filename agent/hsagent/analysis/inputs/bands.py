"""Band envelopes and heart states at 50 Hz: the fusion network's input in its `edge` preset.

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


INPUTS = (ModelInput("bands_envelopes", (STEPS, BANDS + len(STATES)), _envelopes),)

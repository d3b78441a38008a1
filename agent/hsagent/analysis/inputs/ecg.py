"""Inputs from one ECG lead, with no need of sound: its median beat, and Li et al.'s 81 features."""

import numpy as np
from numpy.typing import NDArray

from hsagent.analysis.ecg.lead import BEAT_MS, read_lead
from hsagent.analysis.features.dual_ecg import NAMES, ecg_features
from hsagent.analysis.inputs import ModelInput
from hsagent.analysis.records import Window, WindowSpec

# A recorder's "10 s" can be a little short.
WINDOW = WindowSpec(length_s=10.0, hop_s=5.0, shortest_s=9.5)
_STEP_MS = 10
BEAT_STEPS = (BEAT_MS[1] - BEAT_MS[0]) // _STEP_MS
R_STEP = -BEAT_MS[0] // _STEP_MS
_LINEAR_UNDER = 0.15  # Of the QRS's height.


def companded(beat: NDArray[np.floating]) -> NDArray[np.float32]:
    """Shrinks the QRS, which would leave the ST segment only a few steps of an int8 input."""
    return np.clip(np.arcsinh(beat / _LINEAR_UNDER), -3, 3).astype(np.float32)


def expanded(values: NDArray[np.floating]) -> NDArray[np.floating]:
    """The inverse of `companded`."""
    return np.sinh(values) * _LINEAR_UNDER


def _beat(window: Window) -> NDArray[np.float32] | None:
    lead = window.once(read_lead)
    return None if isinstance(lead, str) else companded(lead.median_beat[::_STEP_MS, None])


def _features(window: Window) -> NDArray[np.float32] | None:
    lead = window.once(read_lead)
    return None if isinstance(lead, str) else ecg_features(lead.beats).astype(np.float32)


INPUTS = (
    ModelInput("ecg_beat", (BEAT_STEPS, 1), _beat, needs_ecg=True, needs_sound=False),
    ModelInput("ecg_features", (len(NAMES),), _features, NAMES, needs_ecg=True, needs_sound=False),
)

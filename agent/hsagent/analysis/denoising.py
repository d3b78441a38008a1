"""db8 wavelet denoising (Dai et al., section 3.2), made to stream.

The paper uses ten levels and names no threshold rule. Five reach down to 31 Hz; deeper ones would
add seconds of delay and lie mostly under the high-pass. The threshold is BayesShrink's, capped and
applied as a garrote, so that a faint murmur keeps its level.
"""

import math

import numpy as np

from hsagent.analysis.buffers import Overlapper
from hsagent.analysis.records import Signal
from hsagent.analysis.wavelets import Wavelet

_WAVELET = Wavelet("db8")
_LEVELS = 5
_MARGIN = 480  # More than the deepest level's support.
_CHUNK = 4096
_CAP_DEVIATIONS = 1.5


def denoise(samples: Signal) -> Signal:
    approximation, details = np.array(samples, np.float64), []
    for _ in range(_LEVELS):
        approximation, detail = _WAVELET.split(approximation)
        details.append(detail)
    middle = len(details[0]) // 2
    noise = float(np.partition(np.abs(details[0]), middle)[middle]) / 0.6745
    if noise < 1e-50:
        return samples
    for detail in reversed(details):
        spread = math.sqrt(max(float(detail @ detail) / len(detail) / noise**2 - 1, 1e-12))
        limit = (noise * min(1 / spread, _CAP_DEVIATIONS)) ** 2
        shrunk = detail * (1 - limit / np.maximum(detail**2, limit))
        approximation = _WAVELET.join(approximation[: len(detail)], shrunk)
    return np.asarray(approximation[: len(samples)])


class Denoiser:
    def __init__(self) -> None:
        self._chunks = Overlapper(_CHUNK, _MARGIN)

    def push(self, samples: Signal, last: bool = False) -> Signal:
        done = [denoise(chunk)[_MARGIN:-_MARGIN] for chunk in self._chunks.push(samples, last)]
        return np.concatenate(done) if done else np.empty(0)

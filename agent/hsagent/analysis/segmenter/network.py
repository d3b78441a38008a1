"""The emission network of analysis version 2: dilated convolutions over the log envelopes.

It sees 1.3 s on either side of a frame, which is enough to tell the bands that beat from those
that only rumble. Beside the four states it says whether there is a heartbeat at all.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hsagent.analysis.records import Signal
from hsagent.analysis.smoothing import moving_mean

try:
    from hsagent.analysis.segmenter import _network  # type: ignore[attr-defined]
except ImportError:
    _network = None

Floats = NDArray[np.float32]

# One for each layer of three taps. The first layer widens the input; the others are residual.
DILATIONS = (1, 2, 4, 8, 16, 32, 1)
UNITS = 32
_LOCAL_FRAMES = 100  # Longer than the slowest heartbeat.


def log_levels(envelopes: Signal) -> Floats:
    """Each envelope's logarithm, less its mean over the two seconds around: no gain is left."""
    logs = np.log(envelopes + 3e-4 * envelopes[:, 1].mean())
    logs -= moving_mean(logs, _LOCAL_FRAMES)
    return np.asarray(logs, np.float32)


def log_posteriors_and_heartbeat(units: Floats, weights: Signal, biases: Signal) -> Signal:
    """Frames by the four states' log probabilities, and the log-odds of a heartbeat."""
    outputs = weights.T @ units.T + biases[:, None]
    odds = np.exp(outputs[:4] - outputs[:4].max(axis=0))
    # The floor limits how far one burst of noise can pull the path.
    outputs[:4] = np.log(odds * (0.96 / odds.sum(axis=0)) + 0.01)
    return np.asarray(outputs.T)


def hidden_units(levels: Floats, layers: Sequence[Floats]) -> Floats:
    """Frames by units. A layer's rows weigh the earlier, same and later frame; the last is bias."""
    if _network is None:
        return hidden_units_numpy(levels, layers)
    units = np.empty((len(levels), UNITS), np.float32)
    levels = np.ascontiguousarray(levels, np.float32)
    _network.hidden_units(levels, np.concatenate(layers, dtype=np.float32), bytes(DILATIONS), units)
    return units


def hidden_units_numpy(levels: Floats, layers: Sequence[Floats]) -> Floats:
    frames, reach = len(levels), max(DILATIONS)
    units = _convolve(np.pad(levels, ((1, 1), (0, 0))), layers[0], 1)
    padded = np.zeros((frames + 2 * reach, units.shape[1]), np.float32)
    for layer, dilation in zip(layers[1:], DILATIONS[1:], strict=True):
        np.maximum(units, 0, out=padded[reach:-reach])
        units += _convolve(padded[reach - dilation : reach + frames + dilation], layer, dilation)
    return np.maximum(units, 0)


def _convolve(padded: Floats, layer: Floats, dilation: int) -> Floats:
    earlier, same, later = layer[:-1].reshape(3, padded.shape[1], -1)
    total: Floats = padded[: -2 * dilation] @ earlier
    total += padded[dilation:-dilation] @ same
    total += padded[2 * dilation :] @ later
    total += layer[-1]
    return total

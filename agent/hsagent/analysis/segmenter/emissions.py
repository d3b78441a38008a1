"""How likely each state is at each frame, by logistic regression on the nearby envelopes."""

import numpy as np

from hsagent.analysis.records import Signal
from hsagent.analysis.smoothing import moving_mean

OFFSETS = np.array([-9, -7, -5, -4, -3, -2, -1, 0, 1, 2, 3, 4, 5, 7, 9])
_LOCAL_FRAMES = 100  # Longer than the slowest heartbeat.


def normalise(envelopes: Signal) -> Signal:
    """Each envelope on a logarithmic and a linear scale, relative to the two seconds around it.

    A local scale keeps one knock on the chest piece from flattening the beats beside it.
    """
    logs = np.log(envelopes + 1e-3 * envelopes[:, 1].mean())
    logs -= moving_mean(logs, _LOCAL_FRAMES)
    logs /= np.sqrt(np.abs(moving_mean(logs**2, _LOCAL_FRAMES)) + 0.05)
    return np.hstack([logs, np.maximum(logs, 0) ** 2 / 2])


def predictors(normalised: Signal) -> Signal:
    """One row a frame: the normalised envelopes at each of `OFFSETS`."""
    frames = len(normalised)
    around = np.clip(np.arange(frames)[:, None] + OFFSETS, 0, frames - 1)
    return normalised[around].reshape(frames, -1)


def log_posteriors(normalised: Signal, weights: Signal, biases: Signal) -> Signal:
    """Frames by states, from the logits `predictors(normalised) @ weights + biases`."""
    # Weighing first and shifting afterwards moves a quarter as many numbers.
    frames, reach = len(normalised), OFFSETS[-1]
    padded = normalised.take(np.arange(-reach, frames + reach), axis=0, mode="clip")
    terms = weights.reshape(len(OFFSETS), -1, len(biases)).transpose(0, 2, 1) @ padded.T
    logits = np.repeat(biases[:, None], frames, axis=1)
    for term, start in zip(terms, (OFFSETS + reach).tolist(), strict=True):
        logits += term[:, start : start + frames]
    odds = np.exp(logits - logits.max(axis=0))
    # The floor limits how far one burst of noise can pull the path.
    return np.asarray(np.log(odds * (0.96 / odds.sum(axis=0)) + 0.01).T)

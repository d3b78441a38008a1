"""Learns, from held-out answers, how to pool logits, calibrate them and set a threshold."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import log_softmax

from hsagent.models.card import Decision
from hsagent.models.findings import calibrated, pool, probability_of

_SHARPNESSES = (0.0, 0.5, 1.0, 2.0, 4.0, -0.5, -1.0)
# The plain mean stands unless another pooling makes the labels this much likelier, in log units.
_EVIDENCE_NEEDED = 1.0
_SLOPES = (0.05, 20.0)

Groups = Sequence[NDArray[np.floating]]  # For each recording or exam, its rows of logits.


def fit_decision(groups: Groups, targets: NDArray[np.int64], sensitivity: float) -> Decision:
    def cost(sharpness: float) -> float:
        return fits[sharpness][0] + _EVIDENCE_NEEDED * (sharpness != 0)

    binary = groups[0].shape[1] == 1
    fits = {
        sharpness: _platt(np.array([pool(group, sharpness) for group in groups]), targets)
        for sharpness in (_SHARPNESSES if binary else (0.0,))
    }
    best = min(fits, key=cost)
    _, slope, intercept = fits[best]
    decision = Decision(sharpness=best, slope=round(slope, 5), intercept=round(intercept, 5))
    if not binary:
        return decision
    logits = np.array([calibrated(group, decision)[0] for group in groups])
    threshold = probability_of(screening_cut(logits, targets == 1, sensitivity))
    return decision.model_copy(update={"threshold": threshold})


def screening_cut(
    logits: NDArray[np.float64], sick: NDArray[np.bool_], sensitivity: float
) -> float:
    """The best specificity at this sensitivity, then any sensitivity and margin that come free."""
    needed = np.sort(logits[sick])[::-1][math.ceil(sensitivity * sick.sum() - 1e-9) - 1]
    cleared = logits[~sick & (logits < needed)]
    if not len(cleared):
        return float(logits.min()) - 0.01
    return float(cleared.max() + logits[logits > cleared.max()].min()) / 2


def clearing_cut(healthy_logits: NDArray[np.float64], specificity: float) -> float:
    """The lowest cut that clears this share of the healthy, midway to the next of them."""
    ordered = np.sort(healthy_logits)
    last_cleared = ordered[math.ceil(specificity * len(ordered) - 1e-9) - 1]
    above = ordered[ordered > last_cleared]
    return float(last_cleared + (above[0] if len(above) else last_cleared + 1)) / 2


def _platt(logits: NDArray[np.float64], targets: NDArray[np.int64]) -> tuple[float, float, float]:
    """The loss, slope and intercept. With several classes there is only a slope: a temperature.

    As in Platt's method the targets stop short of 0 and 1, so a small clean sample can't teach
    certainty.
    """
    binary = logits.shape[1] == 1
    classes = 2 if binary else logits.shape[1]
    sizes = np.bincount(targets)[targets, None] if binary else len(targets)
    doubt = 1 / (sizes + 2)
    wanted = np.where(np.eye(classes, dtype=bool)[targets], 1 - doubt, doubt / (classes - 1))

    def loss(parameters: NDArray[np.float64]) -> float:
        scaled = parameters[0] * logits
        if binary:
            scaled = np.hstack([np.zeros_like(scaled), scaled + parameters[1]])
        return float(-(wanted * log_softmax(scaled, axis=1)).sum())

    found = minimize(loss, [1.0, 0.0], bounds=[_SLOPES, (None, None)])
    return float(found.fun), float(found.x[0]), float(found.x[1])

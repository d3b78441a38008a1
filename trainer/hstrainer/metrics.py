"""Figures of merit, each with a 95% interval bootstrapped over subjects.

One person's recordings are alike, so resampling recordings would give intervals that are too
narrow. A resample is held as a row of weights: how often each recording's subject was drawn.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

RESAMPLES = 1000
BETA = 2.0  # F-beta's weight on sensitivity: in screening a miss costs more than a false alarm.
MURMUR_WEIGHTS = {"present": 5, "unknown": 3, "absent": 1}  # PhysioNet Challenge 2022.

Values = NDArray[np.float64]


class Estimate(NamedTuple):
    """A figure with its 95% interval."""

    value: float
    low: float | None  # None where too few subjects support an interval.
    high: float | None

    def __str__(self) -> str:
        interval = "" if self.low is None else f" ({self.low:.3f}-{self.high:.3f})"
        return f"{self.value:.3f}{interval}"


Figures = dict[str, Estimate | None]  # None where a figure is undefined, as AUC is for one class.


def auc(labels: ArrayLike, scores: ArrayLike) -> float | None:
    """The area under the ROC curve, or None unless both classes are there."""
    sick = np.asarray(labels, bool)
    found = _estimate(_auc(sick, np.asarray(scores, float), np.ones((1, len(sick)))))
    return found.value if found else None


def auc_estimate(labels: ArrayLike, scores: ArrayLike, subjects: Sequence[str]) -> Estimate | None:
    """The area under the ROC curve, with its interval."""
    sick = np.asarray(labels, bool)
    return _estimate(_auc(sick, np.asarray(scores, float), _resamples(subjects)))


def share(values: ArrayLike, subjects: Sequence[str]) -> Estimate | None:
    """The mean of `values`: the share that is true, or a paired difference of two shares."""
    weights = _resamples(subjects)
    return _estimate(_ratio(weights @ np.asarray(values, float), weights.sum(axis=1)))


def as_json(found: Estimate | None) -> dict[str, float | None] | None:
    if found is None:
        return None
    return {k: v if v is None else round(v, 4) for k, v in found._asdict().items()}


def roc_curve(labels: ArrayLike, scores: ArrayLike) -> Values:
    """Rows of (1 - specificity, sensitivity), one for each distinct threshold, from (0, 0)."""
    sick, values = np.asarray(labels, bool), np.asarray(scores, float)
    thresholds = np.append(np.inf, np.unique(values)[::-1])
    groups = (np.sort(values[~sick]), np.sort(values[sick]))
    return np.column_stack([1 - np.searchsorted(own, thresholds) / len(own) for own in groups])


def binary_figures(
    labels: ArrayLike, probabilities: ArrayLike, positives: ArrayLike, subjects: Sequence[str]
) -> Figures:
    """A yes-or-no model's figures. `positives` are its decisions at its own threshold."""
    sick, scores = np.asarray(labels, bool), np.asarray(probabilities, float)
    weights = _resamples(subjects)
    values = {
        "auc": _auc(sick, scores, weights),
        **_rates(sick, np.asarray(positives, bool), weights),
        "brier": _ratio(weights @ (scores - sick) ** 2, weights.sum(axis=1)),
    }
    return {name: _estimate(value) for name, value in values.items()}


def multiclass_figures(
    labels: ArrayLike, probabilities: ArrayLike, subjects: Sequence[str]
) -> Figures:
    """Accuracy, and the mean over the classes present of each one-against-the-rest figure."""
    truth, scores = np.asarray(labels, int), np.asarray(probabilities, float)
    answers, weights = scores.argmax(axis=1), _resamples(subjects)
    each = [
        {
            "auc": _auc(truth == c, scores[:, c], weights),
            **_rates(truth == c, answers == c, weights),
        }
        for c in np.unique(truth)
    ]
    values = {name: np.mean([one[name] for one in each], axis=0) for name in each[0]}
    values["accuracy"] = _ratio(weights @ (truth == answers), weights.sum(axis=1))
    return {name: _estimate(value) for name, value in values.items()}


def auc_gain(
    labels: ArrayLike, runs: ArrayLike, reference_runs: ArrayLike, subjects: Sequence[str]
) -> Estimate | None:
    """How far the mean AUC of `runs`, a row of scores each, lies above the reference's.

    Measuring both on the same resamples shows differences that overlapping intervals hide.
    """
    sick, weights = np.asarray(labels, bool), _resamples(subjects)
    ours, theirs = (
        np.mean([_auc(sick, scores, weights) for scores in np.asarray(each, float)], axis=0)
        for each in (runs, reference_runs)
    )
    return _estimate(ours - theirs)


def murmur_weighted_accuracy(
    truth: Sequence[str], answers: Sequence[str], subjects: Sequence[str]
) -> Estimate | None:
    """Accuracy by visit, in which a visit counts by its true class's `MURMUR_WEIGHTS`."""
    worth = np.array([MURMUR_WEIGHTS[name] for name in truth], float)
    right = np.array([a == b for a, b in zip(truth, answers, strict=True)], bool)
    weights = _resamples(subjects)
    return _estimate(_ratio(weights @ (worth * right), weights @ worth))


def predictive_values(
    labels: ArrayLike, positives: ArrayLike, subjects: Sequence[str], prevalence: float
) -> Figures:
    """What the answers would be worth where `prevalence` of the people screened are ill."""
    rates = _rates(np.asarray(labels, bool), np.asarray(positives, bool), _resamples(subjects))
    found, cleared = rates["sensitivity"] * prevalence, rates["specificity"] * (1 - prevalence)
    referred = found + (1 - rates["specificity"]) * (1 - prevalence)
    return {
        "ppv": _estimate(_ratio(found, referred)),
        "npv": _estimate(_ratio(cleared, 1 - referred)),
        "referred": _estimate(referred),
    }


def _resamples(subjects: Sequence[str]) -> Values:
    """Bootstrap weights, with the sample itself as row 0. A fixed seed makes reports repeat."""
    names, subject_of = np.unique(np.asarray(subjects, str), return_inverse=True)
    count = len(names)
    draws = np.ones((1 + RESAMPLES * (count > 1), count))
    if count > 1:
        draws[1:] = np.random.default_rng(0).multinomial(count, [1 / count] * count, RESAMPLES)
    return draws[:, subject_of]


def _estimate(values: Values) -> Estimate | None:
    if np.isnan(values[0]):
        return None
    defined = values[1:][~np.isnan(values[1:])]
    # A class held by one or two subjects is missing from over a tenth of the resamples.
    if len(defined) < 0.9 * RESAMPLES:
        return Estimate(float(values[0]), None, None)
    low, high = np.percentile(defined, [2.5, 97.5])
    if low == high:  # No errors to resample, as with 3 found of 3: that is not certainty.
        return Estimate(float(values[0]), None, None)
    return Estimate(float(values[0]), float(low), float(high))


def _ratio(above: Values, below: Values) -> Values:
    return np.divide(above, below, out=np.full(len(above), np.nan), where=below > 0)


def _rates(
    sick: NDArray[np.bool_], called: NDArray[np.bool_], weights: Values
) -> dict[str, Values]:
    hits, misses = weights @ (sick & called), weights @ (sick & ~called)
    alarms, cleared = weights @ (~sick & called), weights @ (~sick & ~called)
    sensitivity, specificity = _ratio(hits, hits + misses), _ratio(cleared, cleared + alarms)
    scaled_hits = (1 + BETA**2) * hits
    f_beta = _ratio(scaled_hits, scaled_hits + BETA**2 * misses + alarms)
    return {
        "accuracy": _ratio(hits + cleared, weights.sum(axis=1)),
        "sensitivity": sensitivity,
        "specificity": specificity,
        "g_mean": np.sqrt(sensitivity * specificity),
        "macc": (sensitivity + specificity) / 2,
        "f_beta": np.where(np.isnan(sensitivity), np.nan, f_beta),
        # Wang et al. put specificity in precision's place, which frees it from the prevalence.
        "f_beta_specificity": _ratio(
            (1 + BETA**2) * specificity * sensitivity, BETA**2 * specificity + sensitivity
        ),
    }


def _auc(sick: NDArray[np.bool_], scores: Values, weights: Values) -> Values:
    """The weighted share of (ill, well) pairs in the right order; a tie counts half."""
    order = np.argsort(scores[~sick])
    well_scores = scores[~sick][order]
    below = np.pad(np.cumsum(weights[:, ~sick][:, order], axis=1), ((0, 0), (1, 0)))
    left = np.searchsorted(well_scores, scores[sick], "left")
    right = np.searchsorted(well_scores, scores[sick], "right")
    ordered = (weights[:, sick] * (below[:, left] + below[:, right]) / 2).sum(axis=1)
    return _ratio(ordered, weights[:, sick].sum(axis=1) * below[:, -1])

"""Candidate rhythms from the autocorrelation, and the state durations that each implies.

The tallest peak is often at a multiple or half of the true period, so several candidates are
decoded and the likeliest path wins. Lengths are in frames.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from hsagent.analysis.records import Signal
from hsagent.analysis.segmenter.parameters import SegmenterParameters

SHORTEST_PERIOD, LONGEST_PERIOD = 14, 90  # A little beyond 200 and 35 bpm.
_IRREGULAR_PERIODS = (27, 42)  # Fibrillation has no peak of its own, so these are always tried.
_FRAMES = np.arange(1, 111)
_INTERVALS = np.arange(6, 28)
_SUPPORT_A_FRAME = 0.15
# From version 3 on, fibrillation's cycles are about log-normal around each of these periods.
_UNEVEN_PERIODS, _UNEVEN_SPREAD = (23, 31, 43), 0.27
_UNEVEN_ODDNESS = 0.2  # Systole doesn't follow a period that is only a rough guess.
# So wide a spread makes each beat costly, and an early one would be passed over. Each gets a
# bonus, and the candidate as a whole pays for that as if its peak were below zero.
_UNEVEN_BEAT_BONUS, _UNEVEN_HEIGHT = 5.0, -0.1
_MOST_CANDIDATES = 8  # As many as the C kernel decodes side by side.


@dataclass(frozen=True)
class Rhythms:
    durations: Signal  # Probabilities by candidate, state and length; index 0 is one frame.
    support: Signal  # A log score for each candidate, from its autocorrelation.


def autocorrelation(columns: NDArray[np.floating]) -> Signal:
    """Summed over the columns, from lag 0 to just past the longest period; 1 at lag 0."""
    # For so few lags, one direct pass over the columns laid end to end is quicker than an FFT.
    frames, reach = len(columns), LONGEST_PERIOD + 1
    rows = np.zeros((columns.shape[1], frames + reach))
    rows[:, :frames] = columns.T
    rows[:, :frames] -= rows.sum(axis=1, keepdims=True) / frames
    lags = np.correlate(rows.ravel(), rows.ravel()[:-reach], "valid")
    return np.asarray(lags / (lags[0] + 1e-30))


def _regular_periods(lags: Signal) -> list[float]:
    span = np.arange(SHORTEST_PERIOD, LONGEST_PERIOD + 1)
    peaks = span[(lags[span] >= lags[span - 1]) & (lags[span] >= lags[span + 1])]
    tallest = peaks[np.argsort(-lags[peaks], kind="stable")][:3].tolist() or [40]
    periods: list[float] = []
    for period in [*tallest, tallest[0] / 2, tallest[0] / 3, tallest[0] * 2]:
        if SHORTEST_PERIOD <= period <= LONGEST_PERIOD and all(
            abs(period / other - 1) > 0.12 for other in periods
        ):
            periods.append(period)
    return periods


def candidate_rhythms(
    normalised: Signal, posteriors: Signal, parameters: SegmenterParameters
) -> Rhythms:
    """Analysis version 1's candidates, from the homomorphic envelope and the posteriors."""
    lags = autocorrelation(np.column_stack([normalised[:, 0], 3 * posteriors[:, ::2]]))
    return rhythms_from(lags, len(posteriors), parameters)


def rhythms_from(lags: Signal, frames: int, parameters: SegmenterParameters) -> Rhythms:
    """The candidates that the autocorrelation of `frames` frames suggests."""
    uneven = _UNEVEN_PERIODS if parameters.follows_fibrillation else _IRREGULAR_PERIODS
    regular = _regular_periods(lags)[: _MOST_CANDIDATES - len(uneven)]
    periods = [*regular, *uneven]
    echoes = lags[_INTERVALS]
    durations = []
    for number, period in enumerate(periods):
        # The systolic interval is the echo of S1 in S2 that lies nearest the usual one.
        irregular = number >= len(regular)
        if irregular and parameters.follows_fibrillation:
            interval = _INTERVALS[
                (echoes - _UNEVEN_ODDNESS * _oddness(parameters, period)).argmax()
            ]
            durations.append(_uneven_durations(parameters, period, int(interval)))
        else:
            interval = _INTERVALS[(echoes - _oddness(parameters, period)).argmax()]
            durations.append(_durations(parameters, period, int(interval), irregular))
    height = np.interp(periods, np.arange(len(lags)), lags)
    if parameters.follows_fibrillation:
        height[len(regular) :] = _UNEVEN_HEIGHT
    return Rhythms(np.array(durations), _SUPPORT_A_FRAME * frames * height)


def steady_rhythms(period: int, parameters: SegmenterParameters) -> Rhythms:
    """For a known period: a candidate for each of several systolic intervals."""
    usual = _usual(parameters, period)[2]
    intervals = sorted({round(usual * share) for share in (0.7, 0.85, 1, 1.1)})
    durations = [_durations(parameters, period, interval, False) for interval in intervals]
    return Rhythms(np.array(durations), np.zeros(len(durations)))


def _usual(parameters: SegmenterParameters, period: float) -> list[float]:
    return [float(np.interp(period, parameters.periods, row)) for row in parameters.durations]


@lru_cache(maxsize=256)
def _oddness(parameters: SegmenterParameters, period: float) -> Signal:
    """How much each of `_INTERVALS` counts against itself at this rate."""
    return 8.5 * (_INTERVALS / _usual(parameters, period)[2] - 1) ** 2


# A heart keeps its rate, so one decoding's candidates are mostly those of the last.
@lru_cache(maxsize=64)
def _durations(
    parameters: SegmenterParameters, period: float, interval: int, irregular: bool
) -> Signal:
    s1, s2, _ = _usual(parameters, period)
    systole = max(interval - (s1 + s2) / 2, 1.5)
    diastole = max(period - s1 - s2 - systole, 2)
    mean = np.array([[s1], [systole], [s2], [diastole]])
    deviation = np.array([[1.1], [0.9], [1.1], [0.07 * diastole + 0.8]])
    distance = ((_FRAMES - mean) / deviation) ** 2
    chances: Signal = np.exp(-distance / 2, out=np.zeros_like(distance), where=distance < 16)
    chances /= chances.sum(axis=1, keepdims=True)
    # Ectopic beats and fibrillation shorten or stretch diastole far beyond a Gaussian.
    stray = np.abs(_FRAMES - diastole) / (0.35 * period)
    wide = np.where(stray < 3.5, np.exp(-stray), 0) * (_FRAMES > 1)
    chances[3] += (0.9 if irregular else 0.03) * (wide / wide.sum() - chances[3])
    return chances


@lru_cache(maxsize=64)
def _uneven_durations(parameters: SegmenterParameters, period: float, interval: int) -> Signal:
    """Fibrillation: systole varies a little with the beat before, and diastole all but vanishes."""
    s1, s2, _ = _usual(parameters, period)
    systole = max(interval - (s1 + s2) / 2, 1.5)
    distance = ((_FRAMES - np.array([[s1], [systole], [s2]])) / [[1.1], [1.3], [1.1]]) ** 2
    cycle = s1 + systole + s2 + _FRAMES
    spreads = np.log(cycle / period) / _UNEVEN_SPREAD
    diastole = (1 + spreads**2 / 6) ** -3.5 / cycle  # A long tail, for pauses.
    chances = np.vstack([np.where(distance < 16, np.exp(-distance / 2), 0), diastole])
    chances /= chances.sum(axis=1, keepdims=True)
    return np.asarray(chances * [[1], [1], [1], [_UNEVEN_BEAT_BONUS]])

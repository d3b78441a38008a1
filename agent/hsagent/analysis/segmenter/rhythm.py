"""Candidate rhythms from the autocorrelation, and the state durations that each implies.

The tallest peak is often at twice or half the true period, so several candidates are decoded and
the likeliest path wins.
"""

import numpy as np
from scipy import fft

from hsagent.analysis.records import Signal
from hsagent.analysis.segmenter.parameters import SegmenterParameters

SHORTEST_PERIOD, LONGEST_PERIOD = 14, 90  # Frames: a little beyond 200 and 35 bpm.
_FRAMES = np.arange(1, 111)
P = dict(
    peaks=3, sys_sd=1.1, dia_sd=0.07, tail=0.1, tail_sd=0.35, prior_sd=0.16, scale=0.5, snd_sd=1.1
)


def autocorrelation(columns: Signal) -> Signal:
    """Summed over the columns, from lag 0 to just past the longest period; 1 at lag 0."""
    size = fft.next_fast_len(len(columns) + LONGEST_PERIOD + 2, real=True)
    spectrum = fft.rfft(columns - columns.mean(axis=0), size, axis=0)
    lags = fft.irfft((np.abs(spectrum) ** 2).sum(axis=1), size)[: LONGEST_PERIOD + 2]
    return np.asarray(lags / (lags[0] + 1e-30))


def _periods(lags: Signal) -> list[float]:
    span = np.arange(SHORTEST_PERIOD, LONGEST_PERIOD + 1)
    peaks = span[(lags[span] >= lags[span - 1]) & (lags[span] >= lags[span + 1])]
    tallest = peaks[np.argsort(-lags[peaks], kind="stable")][: P["peaks"]].tolist() or [40]
    periods: list[float] = []
    # An irregular rhythm has no peak of its own, so a few plain guesses follow.
    for period in [*tallest, tallest[0] / 2, tallest[0] * 2, 28, 42]:
        if SHORTEST_PERIOD <= period <= LONGEST_PERIOD and all(
            abs(period / other - 1) > 0.12 for other in periods
        ):
            periods.append(period)
    return periods


def candidate_durations(
    normalised: Signal, posteriors: Signal, parameters: SegmenterParameters
) -> Signal:
    """Probabilities by candidate, state and duration (index 0 is one frame)."""
    sounds = autocorrelation(np.column_stack([normalised[:, 0], 3 * posteriors[:, ::2]]))
    period = np.array(_periods(sounds))
    s1, s2, usual = (np.interp(period, parameters.periods, row) for row in parameters.durations)
    # The systolic interval is the echo of S1 in S2 that lies nearest the usual one for the rate.
    lag = np.arange(6, 28)
    echo = sounds[lag] + 1 - ((lag / usual[:, None] - 1) / P["prior_sd"]) ** 2 / 8
    interval = lag[np.argmax(echo, axis=1)]
    systole = np.maximum(interval - (s1 + s2) / 2, 1.5)
    diastole = np.maximum(period - s1 - s2 - systole, 2)

    mean = np.stack([s1, systole, s2, diastole], axis=1)[..., None]
    deviation = np.full_like(mean, P["snd_sd"])
    deviation[:, 1] = P["sys_sd"]
    deviation[:, 3, 0] = P["dia_sd"] * diastole + 0.8
    distance = (_FRAMES - mean) / deviation
    chances = np.where(np.abs(distance) < 4, np.exp(-np.minimum(distance**2, 16) / 2), 0)
    chances /= chances.sum(axis=2, keepdims=True)
    # Ectopic beats and fibrillation shorten or stretch diastole far beyond a Gaussian.
    stray = np.abs(_FRAMES - mean[:, 3]) / (P["tail_sd"] * period[:, None])
    wide = np.where(stray < 3.5, np.exp(-stray), 0) * (_FRAMES > 1)
    chances[:, 3] += P["tail"] * (wide / wide.sum(axis=1, keepdims=True) - chances[:, 3])
    return np.asarray(chances)

"""Fits the state durations, and analysis version 1's emission regression, to labels."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.stats import trim_mean
from sklearn.linear_model import LogisticRegression

from hsagent.analysis.heart_rate import heart_rate_bpm
from hsagent.analysis.records import Signal
from hsagent.analysis.segmenter.emissions import normalise, predictors
from hsagent.analysis.segmenter.envelopes import FRAME_HZ
from hsagent.analysis.segmenter.parameters import SegmenterParameters
from hsagent.errors import UserError
from hstrainer.analysis.segment_matching import whole_cycles

_FRAMES_A_RECORDING = 120
PERIODS = np.array([15.0, 18, 21, 25, 30, 36, 43, 52, 64, 86])


def frame_states(labels: Signal, frames: int) -> np.ndarray:
    """The labelled state (0 to 3) at the middle of each frame; -1 where there is none."""
    middles_s = (np.arange(frames) + 0.5) / FRAME_HZ
    row = np.searchsorted(labels[:, 0], middles_s, side="right") - 1
    return np.where((row >= 0) & (middles_s < labels[row, 1]), labels[row, 2] - 1, -1).astype(int)


def change_tempo(envelopes: Signal, labels: Signal, tempo: float) -> tuple[Signal, Signal]:
    """The same heart beating `tempo` times as fast."""
    frames = np.arange(len(envelopes))
    at = (np.arange(int(len(frames) / tempo)) + 0.5) * tempo - 0.5
    faster = np.column_stack([np.interp(at, frames, column) for column in envelopes.T])
    return faster, labels / [tempo, tempo, 1]


def _with_other_tempos(
    examples: Iterable[tuple[Signal, Signal]], random: np.random.Generator
) -> Iterator[tuple[Signal, Signal]]:
    """Few labelled hearts pass 150 bpm, so some of the quicker ones are sped up."""
    for envelopes, labels in examples:
        yield envelopes, labels
        rate_bpm = heart_rate_bpm(np.ptp(whole_cycles(labels), axis=1).tolist()) or 0
        if 115 < rate_bpm < 150 and random.random() < 0.6:
            yield change_tempo(envelopes, labels, random.uniform(150, 205) / rate_bpm)


def fit_segmenter(examples: Iterable[tuple[Signal, Signal]]) -> SegmenterParameters:
    """Each example is a recording's envelopes and its rows of start, end and state (1 to 4)."""
    random = np.random.default_rng(0)
    rows, states, timings = [], [], []
    for envelopes, labels in _with_other_tempos(examples, random):
        cycles = whole_cycles(labels) * FRAME_HZ
        truth = frame_states(labels, len(envelopes)) if len(cycles) else np.empty(0)
        chosen = random.permutation(np.flatnonzero(truth >= 0))[:_FRAMES_A_RECORDING]
        if len(chosen):
            rows.append(predictors(normalise(envelopes))[chosen].astype(np.float32))
            states.append(truth[chosen])
            timings.append(timing_of(cycles))
    if not rows or len(np.unique(targets := np.concatenate(states))) < 4:
        raise UserError("no training row has a `segments` file with a whole labelled cycle")
    regression = LogisticRegression(C=0.05, max_iter=300, tol=3e-4)
    regression.fit(np.concatenate(rows), targets)
    return SegmenterParameters(
        weights=regression.coef_.T.astype(float),
        biases=regression.intercept_.astype(float),
        periods=PERIODS,
        durations=usual_durations(timings),
        log_priors=np.log(np.bincount(targets) / len(targets)),
    )


def timing_of(cycles: Signal) -> list[float]:
    """A recording's usual cycle, S1, S2, and interval from S1's centre to S2's."""
    s1, systole, s2, diastole = np.median(np.diff(cycles), axis=0)
    return [s1 + systole + s2 + diastole, s1, s2, systole + (s1 + s2) / 2]


def usual_durations(timings: list[list[float]]) -> Signal:
    """`SegmenterParameters.durations`, from recordings' timings in frames."""
    return np.array([_usual(np.array(timings), period) for period in PERIODS]).T


def _usual(timings: Signal, period: float) -> Signal:
    """The usual durations among the recordings whose rate is nearest."""
    nearest = timings[np.argsort(np.abs(np.log(timings[:, 0] / period)))[:60]]
    # Past the fastest labelled heart, every state has to shrink with the cycle.
    shrink = min(1.0, period / float(np.median(nearest[:, 0])))
    return np.asarray(trim_mean(nearest[:, 1:], 0.1) * shrink)

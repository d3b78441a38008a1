"""Fixed-lag decoding: what is committed never changes."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hsagent.analysis.buffers import Tail
from hsagent.analysis.records import Signal
from hsagent.analysis.segmenter.emissions import log_posteriors, normalise
from hsagent.analysis.segmenter.envelopes import FRAME_HZ, NAMES
from hsagent.analysis.segmenter.network import (
    Floats,
    hidden_units,
    log_levels,
    log_posteriors_and_heartbeat,
)
from hsagent.analysis.segmenter.parameters import SegmenterParameters
from hsagent.analysis.segmenter.rhythm import (
    autocorrelation,
    candidate_rhythms,
    rhythms_from,
    steady_rhythms,
)
from hsagent.analysis.segmenter.steady_band import steady_band
from hsagent.analysis.segmenter.viterbi import best_path

CONTEXT = 10 * FRAME_HZ
LAG = 2 * FRAME_HZ
_FIRST = 7 * FRAME_HZ
_STEP = 2 * FRAME_HZ
_SLACK = 3
UNKNOWN = -1  # The state of frames left between two readings that disagree.
_FEWEST = FRAME_HZ // 2
_NETWORK_CONTEXT = 7 * FRAME_HZ
# Neighbouring frames share their inputs, so each counts for less than one observation.
_FRAME_WEIGHT = 0.22
_UNEVEN_FRAME_WEIGHT = 0.3  # Version 3 trusts the sound more, and the rhythm less.
_SUPPORT_WEIGHT = 0.7


class Run(NamedTuple):
    """Consecutive frames in one state."""

    start: int
    end: int
    state: int


@dataclass(frozen=True)
class Decoding:
    """The best reading of the frames from `start` on."""

    start: int
    states: NDArray[np.int8]
    log_posteriors: Signal
    heartbeat: Signal | None = None  # Each frame's log-odds of one. Analysis version 1 has none.

    def runs(self) -> list[Run]:
        changes = (self.states[1:] != self.states[:-1]).nonzero()[0] + 1
        edges, states = [0, *changes.tolist(), len(self.states)], self.states.tolist()
        return [Run(self.start + a, self.start + b, states[a]) for a, b in pairwise(edges)]


def decode(envelopes: Signal, parameters: SegmenterParameters, start: int = 0) -> Decoding:
    if not parameters.layers:
        return _decode_version_1(envelopes, parameters, start)
    levels = log_levels(envelopes)
    logs, heartbeat = _emissions(levels, parameters)
    lags = autocorrelation(np.exp(logs[:, ::2]))
    if steady := steady_band(levels, lags):
        # The first reading's `heartbeat` stands, or any steady machine would gain from this.
        logs, _ = _emissions(levels * steady.shares, parameters)
        rhythms = steady_rhythms(steady.period, parameters)
    else:
        rhythms = rhythms_from(lags, len(logs), parameters)
    weight = _UNEVEN_FRAME_WEIGHT if parameters.follows_fibrillation else _FRAME_WEIGHT
    evidence = weight * (logs - parameters.log_priors)
    states, _ = best_path(evidence, rhythms.durations, _SUPPORT_WEIGHT * rhythms.support)
    return Decoding(start, states, logs, heartbeat)


def _emissions(levels: Floats, parameters: SegmenterParameters) -> tuple[Signal, Signal]:
    units = hidden_units(levels, parameters.layers)
    outputs = log_posteriors_and_heartbeat(units, parameters.weights, parameters.biases)
    return outputs[:, :4], outputs[:, 4]


def _decode_version_1(envelopes: Signal, parameters: SegmenterParameters, start: int) -> Decoding:
    normalised = normalise(envelopes)
    logs = log_posteriors(normalised, parameters.weights, parameters.biases)
    rhythms = candidate_rhythms(normalised, np.exp(logs), parameters)
    evidence = 0.22 * (logs - parameters.log_priors)
    states, _ = best_path(evidence, rhythms.durations, rhythms.support)
    return Decoding(start, states, logs)


class Segmenter:
    """Envelope frames in; committed runs out. Frames count from the first one pushed."""

    def __init__(self, parameters: SegmenterParameters) -> None:
        self._parameters = parameters
        self.envelopes = Tail(len(NAMES))
        self.log_posteriors = Tail(4)  # Of committed frames.
        self.heartbeat = Tail() if parameters.layers else None
        self._context = _NETWORK_CONTEXT if parameters.layers else CONTEXT
        self._due = _FIRST
        self._last: Run | None = None
        self._latest: Decoding | None = None

    @property
    def committed(self) -> int:
        return self._last.end if self._last else 0

    def push(self, frames: Signal) -> list[Run]:
        self.envelopes.extend(frames)
        if self.envelopes.end < self._due:
            return []
        self._due = self.envelopes.end + _STEP
        return self._commit(self.envelopes.end - LAG)

    def finish(self) -> list[Run]:
        return self._commit(self.envelopes.end) if self.envelopes.end >= _FEWEST else []

    def provisional(self) -> Decoding:
        """The recent frames as they look now, the uncommitted ones included."""
        end = self.envelopes.end
        if self._latest is None or self._latest.start + len(self._latest.states) != end:
            start = max(0, min(end - self._context, self.committed))
            self._latest = decode(self.envelopes.cut(start, end), self._parameters, start)
        return self._latest

    def forget_before(self, frame: int) -> None:
        self.envelopes.forget_before(min(frame, self.envelopes.end - CONTEXT))
        self.log_posteriors.forget_before(frame)
        if self.heartbeat:
            self.heartbeat.forget_before(frame)

    def _commit(self, horizon: int) -> list[Run]:
        decoding, first, fresh = self.provisional(), self.committed, []
        for run in decoding.runs():
            if run.end > horizon:
                break
            # A later reading may place the same boundary a little differently: the first stands.
            repeats = self._last is not None and run.state == self._last.state
            if run.end <= self.committed or (repeats and run.start < self.committed):
                continue
            if run.start > self.committed + _SLACK:
                self._last = Run(self.committed, run.start, UNKNOWN)
                fresh.append(self._last)
            self._last = Run(self.committed, run.end, run.state)
            fresh.append(self._last)
        newly = slice(first - decoding.start, self.committed - decoding.start)
        self.log_posteriors.extend(decoding.log_posteriors[newly])
        if self.heartbeat and decoding.heartbeat is not None:
            self.heartbeat.extend(decoding.heartbeat[newly])
        return fresh

"""What analysis version 2 adds to the gate's measures: how clearly the beat shows, in any band.

The work is done in C where that was built; the NumPy version is its oracle and fallback.
"""

import numpy as np

from hsagent.analysis.quality.measures import Evidence, clipped_share
from hsagent.analysis.records import Signal
from hsagent.analysis.segmenter.envelopes import FRAME_HZ

try:
    from hsagent.analysis.quality import _beats  # type: ignore[attr-defined]
except ImportError:
    _beats = None

_BANDS = [4, 3, 2, 5, 6]  # The envelopes' columns, from the lowest band to the highest.
_STATES = np.arange(4)[:, None]
_BEAT_MEASURES = 14
COUNT = 33 + _BEAT_MEASURES
HEARTBEAT = 0  # Which measure is the network's mean log-odds of a heartbeat.


def beat_measures(evidence: Evidence) -> Signal:
    """`COUNT` numbers, for 2 to 10 seconds that the emission network has read."""
    if _beats is None:
        return beat_measures_numpy(evidence)
    measures = np.empty(COUNT)
    frames = (evidence.envelopes, evidence.log_posteriors, evidence.heartbeat)
    _beats.measure(
        *(np.ascontiguousarray(values, np.float64) for values in frames),
        np.ascontiguousarray(evidence.states, np.int8),
        clipped_share(evidence.unfiltered),
        measures,
    )
    return measures


def beat_measures_numpy(evidence: Evidence) -> Signal:
    assert evidence.heartbeat is not None
    states, envelopes = evidence.states, evidence.envelopes.T
    frames = len(states)
    # The floor makes a studio's silence look like any other quiet diastole.
    logs = np.log(envelopes[_BANDS] + 1e-3 * envelopes[1].sum() / frames)
    logs -= logs.sum(axis=1, keepdims=True) / frames
    spread = np.sqrt((logs * logs).sum(axis=1) / frames) + 1e-6
    member = states == _STATES
    shares = member / np.maximum(member.sum(axis=1, keepdims=True), 1)
    levels = shares @ logs.T
    above_diastole = (levels[:3] - levels[3]) / spread
    sounds = (above_diastole[0] + above_diastole[2]) / 2
    on_path = evidence.log_posteriors[np.arange(frames), states]
    heard = np.array([evidence.heartbeat, np.tanh(evidence.heartbeat / 2), on_path])
    seconds = heard[:, : frames // FRAME_HZ * FRAME_HZ].reshape(3, -1, FRAME_HZ).sum(axis=2)
    seconds = np.sort(seconds / FRAME_HZ, axis=1)
    return np.concatenate(
        [
            heard.sum(axis=1) / frames,
            seconds[:, [0, 1, -1]].ravel(),
            shares @ on_path,
            above_diastole.max(axis=1),
            sounds,
            spread,
            [sounds.max(), (sounds * spread).max(), spread.max()],
            [clipped_share(evidence.unfiltered)],
            _beat_to_beat(logs, states),
        ]
    )


def _beat_to_beat(logs: Signal, states: np.ndarray) -> Signal:
    """Beats are compared from S1 on, so that an irregular rhythm does not read as noise."""
    starts = np.flatnonzero(states[1:] != states[:-1]) + 1
    s1_starts, s2_starts = starts[states[starts] == 0], starts[states[starts] == 2]
    count = len(s1_starts)
    if count < 2 or not len(s2_starts := s2_starts[s2_starts > s1_starts[0]]):
        return np.zeros(_BEAT_MEASURES)
    period = (s1_starts[-1] - s1_starts[0]) / (count - 1)
    span = np.arange(-3, int(min(0.8 * period, 24)))
    shapes = logs.take(s1_starts[:, None] + span, axis=1, mode="clip")
    shapes -= shapes.sum(axis=2, keepdims=True) / len(span)
    sizes = np.sqrt((shapes * shapes).sum(axis=2)) + 1e-9
    total = (shapes / sizes[..., None]).sum(axis=1)
    likeness = ((total * total).sum(axis=1) - count) / (count * (count - 1))
    best = int(likeness.argmax())
    systolic = s2_starts - s1_starts[np.searchsorted(s1_starts, s2_starts) - 1]
    usual = systolic.sum() / len(systolic)
    steps = logs[best, 1:] - logs[best, :-1]
    return np.array(
        [
            *likeness,
            likeness[best],
            likeness.sum(),
            sizes[best].min() / sizes[best].max(),
            period,
            usual,
            usual / period,  # Drums split a beat evenly at any tempo; a slow heart doesn't.
            np.abs(systolic - usual).sum() / len(systolic),
            steps.max(),
            steps.max() + steps.min(),  # Struck things start abruptly.
        ]
    )

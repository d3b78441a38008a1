"""Duration-explicit Viterbi over the cycle S1, systole, S2, diastole.

It runs in C where that was built; the NumPy version is its oracle and fallback.
"""

import numpy as np
from numpy.typing import NDArray

from hsagent.analysis.records import Signal

try:
    from hsagent.analysis.segmenter import _viterbi  # type: ignore[attr-defined]
except ImportError:
    _viterbi = None
if not hasattr(_viterbi, "best_path"):  # An earlier build, left in a checkout that was updated.
    _viterbi = None

COMPILED = _viterbi is not None
_COMPILED_CANDIDATES = 8
IMPOSSIBLE = -1e30
# Every state costs its duration's log probability, which alone would favour half the true rate.
STATE_BONUS = 0.8


def forward_numpy(totals: Signal, whole: Signal, entries: Signal) -> None:
    """Fill `entries[k, s, t]`: the best score of a path whose state `s` starts at frame `t`.

    Scores are kept less `totals[s, t]`, so that a state's evidence is one subtraction. On entry
    they are those of paths whose previous state was already under way at frame 0.
    """
    longest, frames = whole.shape[2], entries.shape[2]
    backwards = whole[:, :, ::-1]
    steps = totals - np.roll(totals, -1, axis=0)
    for t in range(2, frames):
        span = min(t - 1, longest)
        ended = (entries[:, :, t - span : t] + backwards[:, :, -span:]).max(axis=2) + steps[:, t]
        np.maximum(entries[:, :, t], ended[:, [3, 0, 1, 2]], out=entries[:, :, t])


def best_path(
    evidence: Signal, durations: Signal, support: Signal
) -> tuple[NDArray[np.int8], float]:
    """The likeliest state of each frame under any candidate's `durations`, and its log score.

    `evidence` (frames by states) and `support` (by candidate) are logs. The first and last states
    may be cut short.
    """
    if _viterbi is None or len(durations) > _COMPILED_CANDIDATES:
        return best_path_numpy(evidence, durations, support)
    path = np.empty(len(evidence), np.int8)
    arrays = (np.ascontiguousarray(given, np.float64) for given in (evidence, durations, support))
    return path, _viterbi.best_path(*arrays, STATE_BONUS, path)


def best_path_numpy(
    evidence: Signal, durations: Signal, support: Signal
) -> tuple[NDArray[np.int8], float]:
    frames, longest = len(evidence), durations.shape[2]
    totals = np.zeros((4, frames + 1))
    np.cumsum(evidence.T, axis=1, out=totals[:, 1:])
    whole = _log(durations) + STATE_BONUS
    partial = _log(np.cumsum(durations[:, :, ::-1], axis=2)[:, :, ::-1])

    reach = min(longest, frames - 1)
    opening = np.full((len(durations), 4, frames), IMPOSSIBLE)
    opening[:, :, 0] = 0
    first = partial[:, :, :reach] + totals[:, 1 : reach + 1]
    opening[:, :, 1 : reach + 1] = first[:, [3, 0, 1, 2]] - totals[:, 1 : reach + 1]
    entries = opening.copy()
    forward_numpy(totals, whole, entries)

    reach = min(longest, frames)
    closing = entries[:, :, ::-1][:, :, :reach] + partial[:, :, :reach] + totals[:, -1:]
    closing += support[:, None, None]
    candidate, state, length = map(int, np.unravel_index(np.argmax(closing), closing.shape))
    path = np.empty(frames, np.int8)
    start = frames - length - 1
    path[start:] = state
    scores, lasts = list(entries[candidate]), list(whole[candidate])
    while start:
        end = start
        was_first = scores[state][end] == opening[candidate, state, end]
        state = (state - 1) % 4
        if was_first:
            start = 0
        else:
            before = scores[state][end - 1 : 0 : -1][:longest]
            start = end - 1 - int((before + lasts[state][: len(before)]).argmax())
        path[start:end] = state
    return path, float(closing.max())


def _log(chances: Signal) -> Signal:
    return np.asarray(np.log(chances, out=np.full(chances.shape, IMPOSSIBLE), where=chances > 0))

"""Compares segmentations with labels: rows of start, end and state (1 to 4; 0 for none)."""

import numpy as np

from hsagent.analysis.records import Signal

TOLERANCE_S = 0.06


def whole_cycles(rows: Signal) -> Signal:
    """The five boundaries of every unbroken S1, systole, S2, diastole."""
    cycles = [
        [*rows[i : i + 4, 0], rows[i + 3, 1]]
        for i in range(len(rows) - 3)
        if rows[i : i + 4, 2].tolist() == [1, 2, 3, 4]
        and np.abs(rows[i + 1 : i + 4, 0] - rows[i : i + 3, 1]).max() < TOLERANCE_S
    ]
    return np.array(cycles).reshape(-1, 5)


def count_sounds(found: Signal, labels: Signal) -> tuple[int, int, int]:
    """Hits, false sounds and misses among S1 and S2, inside the labelled stretches."""
    labelled = labels[labels[:, 2] > 0]
    hits = false = missed = 0
    for state in (1, 3):
        unmatched = labels[labels[:, 2] == state, :2].mean(axis=1).tolist()
        for centre in found[found[:, 2] == state, :2].mean(axis=1):
            nearest = min(unmatched, key=lambda s: abs(s - centre), default=np.inf)
            if abs(nearest - centre) <= TOLERANCE_S + 1e-9:
                unmatched.remove(nearest)
                hits += 1
            elif ((labelled[:, 0] <= centre) & (centre <= labelled[:, 1])).any():
                false += 1
        missed += len(unmatched)
    return hits, false, missed


def f1(hits: int, false: int, missed: int) -> float:
    return 2 * hits / max(2 * hits + false + missed, 1)


def longest_unbroken(cycles: Signal) -> Signal:
    """The longest run of cycles that follow each other directly."""
    breaks = np.flatnonzero(cycles[1:, 0] - cycles[:-1, 4] > 0.05) + 1
    return max(np.split(cycles, breaks), key=len)

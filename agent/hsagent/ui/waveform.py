"""The last seconds of a placement, reduced to what a small screen can draw."""

from typing import Any

import numpy as np

from hsagent.capture.recording import Placement
from hsagent.screening import Live

SPAN_S = 4.0
_COLUMN_S = 0.01
_BASELINE_COLUMNS = 7


def waveform(placement: Placement, live: Live) -> dict[str, Any]:
    """Each column's lowest and highest sample, out of 100, and the columns of each S1 and S2."""
    history, span = placement.history, round(SPAN_S / _COLUMN_S)
    width = round(_COLUMN_S * history.rate_hz)
    # Columns are counted from the placement's start, so that they don't shimmer as they scroll.
    end = (history.end - placement.start) // width
    first = max(0, end - span)
    sound, _ = history.read(placement.start + first * width, placement.start + end * width)
    if end - first < _BASELINE_COLUMNS:
        return {"columns": span, "low": [], "high": [], "sounds": []}
    columns = sound.reshape(-1, width)
    # A codec's level drifts after a loss, which would carry the trace off the screen.
    means = np.pad(columns.mean(axis=1), _BASELINE_COLUMNS // 2, mode="edge")
    with np.errstate(invalid="ignore"):
        baseline = np.convolve(means, np.ones(_BASELINE_COLUMNS) / _BASELINE_COLUMNS, "valid")
        edges = np.stack([columns.min(axis=1), columns.max(axis=1)]) - baseline
    edges[~np.isfinite(edges)] = 0
    # One knock must not flatten the beats, so the tallest few columns are clipped.
    scale = max(1.2 * float(np.sort(np.abs(edges).max(axis=0))[-4]), 1e-6)
    low, high = np.clip(100 * edges / scale, -100, 100).round().astype(int).tolist()
    per_s = history.rate_hz / width
    sounds = [
        (round(start_s * per_s) - first, round(end_s * per_s) - first, state)
        for start_s, end_s, state in live.recent_segments
        if state in ("S1", "S2") and end_s * per_s > first
    ]
    return {"columns": span, "low": low, "high": high, "sounds": sounds}

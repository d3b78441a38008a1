"""Finds a band that beats steadily when the emission network's reading does not.

Thumps in the low bands can look more like heart sounds than the real ones above them, as the
operator's own pulse does on a manikin. Only seconds of steadiness tell the two apart, and the
network does not see that far.
"""

from typing import NamedTuple

import numpy as np

from hsagent.analysis.records import Signal
from hsagent.analysis.segmenter.network import Floats
from hsagent.analysis.segmenter.rhythm import SHORTEST_PERIOD, autocorrelation

_UPPER_BANDS = (5, 6)
# Of the autocorrelation's peak: its least height, and its least lead over the reading's.
_STEADY, _LEAD = 0.5, 0.25
_FRACTION_SHARE = 0.8  # A peak this high at a half or third of the lag is the true period.


class SteadyBand(NamedTuple):
    period: int  # In frames.
    shares: Floats  # How much of that beat each envelope carries, from 0 to 1.


def steady_band(levels: Floats, reading_lags: Signal) -> SteadyBand | None:
    """`reading_lags` is the autocorrelation of the network's S1 and S2."""
    needed = max(_STEADY, reading_lags[SHORTEST_PERIOD:].max() + _LEAD)
    if needed > 1 - SHORTEST_PERIOD / len(levels):
        return None
    upper = (autocorrelation(levels[:, band, None]) for band in _UPPER_BANDS)
    lags = max(upper, key=lambda lags: lags[SHORTEST_PERIOD:].max())
    period = SHORTEST_PERIOD + int(lags[SHORTEST_PERIOD:].argmax())
    if lags[period] < needed:
        return None
    for fraction in (3, 2):
        first = round(period / fraction) - 1
        near = lags[first : first + 3]
        if first >= SHORTEST_PERIOD - 1 and near.max() > _FRACTION_SHARE * lags[period]:
            period = first + int(near.argmax())
            break
    # In an irregular heart the tallest peak is the echo of S1 in S2, which does not come again.
    again = lags[2 * period - 1 : 2 * period + 2]
    if len(again) and again.max() < lags[period] / 2:
        return None
    heights = np.array([autocorrelation(column[:, None])[period] for column in levels.T])
    return SteadyBand(period, np.clip(heights / lags[period], 0, 1).astype(np.float32))

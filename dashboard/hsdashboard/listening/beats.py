"""Joins the heart sounds that a kiosk marked into beats, and averages those."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

from hsdashboard.listening.playback import Sound, Wave, band_passed

Spans = Sequence[tuple[float, float]]

FEWEST_BEATS = 3
BEAT_STEP_S = 0.004
_LONGEST_BEAT_S = 2.5
_SMOOTHING_S = 0.012


def whole_beats(s1_s: Spans, s2_s: Spans, duration_s: float) -> NDArray[np.float64]:
    """A row for each beat: when its S1, systole, S2 and diastole start, and when it ends, in s.

    A beat runs from one S1 to the next and holds exactly one S2, so none spans a break.
    """
    beats = []
    for first, following in pairwise(sorted(s1_s)):
        inside = [second for second in s2_s if first[1] <= second[0] < following[0]]
        short_enough = following[0] <= min(first[0] + _LONGEST_BEAT_S, duration_s)
        if len(inside) == 1 and short_enough:
            beats.append([*first, *inside[0], following[0]])
    found = np.array(beats, dtype=float).reshape(-1, 5)
    return found[(np.diff(found) > 0).all(axis=1)]


def usual_bounds_s(beats_s: NDArray[np.float64]) -> NDArray[np.float64]:
    """The five bounds of a beat whose states each have their median length."""
    return np.concatenate([[0], np.cumsum(np.median(np.diff(beats_s), axis=0))])


def averaged_beat(sound: Sound, beats_s: NDArray[np.float64], band_hz: tuple[int, int]) -> Wave:
    """The beats' median amplitude envelope in a band, every `BEAT_STEP_S`.

    A murmur is noise, which averaging waveforms would cancel. Each state is stretched to its
    usual length, so that an uneven rhythm does not smear S2 into systole.
    """
    envelope = np.abs(signal.hilbert(band_passed(sound, *band_hz)))
    envelope = ndimage.uniform_filter1d(envelope, round(_SMOOTHING_S * sound.rate_hz))
    usual_s = usual_bounds_s(beats_s)
    steps_s = np.arange(0, usual_s[-1], BEAT_STEP_S)
    places = [np.interp(steps_s, usual_s, beat_s) * sound.rate_hz for beat_s in beats_s]
    return np.median(np.interp(places, np.arange(len(envelope)), envelope), axis=0)

"""P, Q, R, S and T of each beat (Li et al., section II-C).

Beats are the peaks of the QRS band's energy, after Pan and Tompkins (1985); the other points are
extremes in ranges around each. A sample is a millisecond throughout.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

from hsagent.analysis.ecg import ECG_RATE_HZ
from hsagent.analysis.records import Signal

Indices = NDArray[np.intp]
BEFORE_R_MS, AFTER_R_MS = 250, 450  # The paper's 0.7 s, which holds P to T.

_QRS_BAND = signal.butter(2, (8, 25), "bandpass", fs=ECG_RATE_HZ, output="sos")
_REFRACTORY_MS = 260
_HALF_QRS_MS = 60
_FEWEST_BEATS = 4
_LEAST_CONTRAST = 2.0
_LEAST_LIKENESS = 0.6


@dataclass(frozen=True)
class Beats:
    """A lead turned so that its beats point up, in units of the QRS's height, and its landmarks."""

    ecg: Signal
    p: Indices
    q: Indices
    r: Indices
    s: Indices
    t: Indices


def around(ecg: Signal, centres: Indices, first_ms: int, last_ms: int) -> Signal:
    """A row for each centre: the samples from `first_ms` after it up to `last_ms`."""
    return np.take(ecg, centres[:, None] + np.arange(first_ms, last_ms), mode="clip")


def find_beats(ecg: Signal) -> Beats | None:
    """None for a filtered lead that shows no heartbeat: flat, hum, or noise."""
    centres = _find_complexes(ecg)
    if len(centres) < _FEWEST_BEATS:
        return None
    complexes = around(ecg, centres, -_HALF_QRS_MS, _HALF_QRS_MS)
    height = np.median(np.ptp(complexes, axis=1))
    # The QRS decides which way is up; when it goes both ways alike, the T wave does.
    typical = np.median(around(ecg, centres, -100, AFTER_R_MS), axis=0)
    upward = np.sum((typical - np.median(ecg)) ** 3) >= 0
    ecg = ecg / (height if upward else -height)
    r = centres - _HALF_QRS_MS + around(ecg, centres, -_HALF_QRS_MS, _HALF_QRS_MS).argmax(axis=1)
    r = r[(r >= BEFORE_R_MS) & (r < len(ecg) - AFTER_R_MS)]
    if len(r) < _FEWEST_BEATS or _likeness(around(ecg, r, -100, 300)) < _LEAST_LIKENESS:
        return None
    return _delineate(ecg, r)


def _find_complexes(ecg: Signal) -> Indices:
    power = ndimage.uniform_filter1d(signal.sosfiltfilt(_QRS_BAND, ecg) ** 2, 100)
    strength = np.sqrt(np.maximum(power, 0))
    # Any two seconds hold a beat, and the median over them ignores a burst of movement.
    typical = np.median(ndimage.maximum_filter1d(strength, 2 * ECG_RATE_HZ))
    if typical <= _LEAST_CONTRAST * np.percentile(strength, 20):
        return np.empty(0, np.intp)
    peaks, _ = signal.find_peaks(strength, height=0.5 * typical, distance=_REFRACTORY_MS)
    weaker = strength[peaks[1:]] < 0.75 * strength[peaks[:-1]]
    t_waves = 1 + np.flatnonzero(weaker & (np.diff(peaks) < AFTER_R_MS))
    return np.asarray(np.delete(peaks, t_waves))


def _likeness(beats: Signal) -> float:
    """The typical correlation of a beat with the sum of the others."""
    beats = beats - beats.mean(axis=1, keepdims=True)
    beats /= np.linalg.norm(beats, axis=1, keepdims=True)
    others = beats.sum(axis=0) - beats
    return float(np.median((beats * others).sum(axis=1) / np.linalg.norm(others, axis=1)))


def _delineate(ecg: Signal, r: Indices) -> Beats:
    cycle_ms = float(np.median(np.diff(r)))
    smooth = ndimage.uniform_filter1d(ecg, 30)
    q = r - 60 + around(ecg, r, -60, 0).argmin(axis=1)
    s = r + 1 + around(ecg, r, 1, 80).argmin(axis=1)

    def wave_peaks(first_ms: int, last_ms: int) -> Indices:
        """Whether the wave is upright or inverted is decided once, on the median beat."""
        waves = around(smooth, r, first_ms, last_ms)
        shape = np.median(waves, axis=0)
        bulge = shape - np.linspace(shape[0], shape[-1], len(shape))
        sign = 1 if bulge.max() >= -bulge.min() else -1
        return r + first_ms + (sign * waves).argmax(axis=1)

    p = wave_peaks(-int(np.clip(0.35 * cycle_ms, 110, BEFORE_R_MS)), -65)
    t = wave_peaks(100, int(np.clip(0.6 * cycle_ms, 180, AFTER_R_MS)))
    return Beats(ecg, p, q, r, s, t)

"""What the gate looks at. Nothing here depends on gain or polarity.

Beats are compared with each other from S1 on and judged against diastole alone, so that neither an
irregular rhythm nor a systolic murmur reads as noise.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy import fft
from numpy.typing import NDArray

from hsagent.analysis import ANALYSIS_VERSION, RATE_HZ
from hsagent.analysis.records import Signal, Tones
from hsagent.analysis.segmenter.rhythm import SHORTEST_PERIOD, autocorrelation

SPECTRUM_MEASURES = 11
FLOOR_MEASURES = 11
_FLOOR_RANKS = np.array([0.03, 0.15, 0.3, 0.5, 0.95])
_SPECTRUM_HZ = 512
_BAND_EDGES_HZ = np.array([16, 32, 64, 128, 256])
_MAINS_HZ = np.array([[50, 100, 150, 200], [60, 120, 180, 240]])
_NEAR_MAINS_HZ = np.hstack([_MAINS_HZ - 1, _MAINS_HZ, _MAINS_HZ + 1])
_SLICE_MEAN = np.full(32, 1 / 32)
_HANN = np.hanning(RATE_HZ)
_TINY = 1e-30


@dataclass(frozen=True)
class Evidence:
    """A few seconds of sound, with the segmenter's reading of it frame by frame."""

    unfiltered: Signal
    filtered: Signal
    envelopes: Signal
    log_posteriors: Signal
    states: NDArray[np.int8]
    heartbeat: Signal | None = None  # The emission network's log-odds of one, from version 2 on.
    version: int = ANALYSIS_VERSION
    tones: Tones = field(default_factory=Tones)


def spectrum_measures(filtered: Signal) -> list[float]:
    """The first `SPECTRUM_MEASURES` of `measure`."""
    seconds = filtered[: len(filtered) // RATE_HZ * RATE_HZ].reshape(-1, RATE_HZ)
    spectra = fft.rfft(seconds * _HANN)[:, :_SPECTRUM_HZ]  # One bin a hertz.
    each = spectra.real**2 + spectra.imag**2
    each /= each.sum(axis=1, keepdims=True) + _TINY
    each += 1e-8
    count = len(each)  # Sums are divided by hand, since NumPy's mean costs more than the work.
    power = each.sum(axis=0) / count
    # A voice, a note or a motor leaves lines that stand above the spectrum beside them.
    slices = each[:, 32:416].reshape(count, -1, 32)
    levels, weights = np.log10(slices) @ _SLICE_MEAN, slices @ _SLICE_MEAN
    lines = np.log10(slices.max(axis=2)) - levels
    upper, changes = lines[:, 2:], np.abs(levels[1:] - levels[:-1])
    return [
        *np.log10(np.add.reduceat(power, _BAND_EDGES_HZ)).tolist(),
        max(power[_NEAR_MAINS_HZ].sum(axis=1).tolist()),
        np.sort(power)[-6:].sum(),
        np.vdot(lines, weights) / weights.sum(),
        upper.sum() / upper.size,
        upper.max(axis=1).sum() / count,
        changes.sum() / changes.size,
    ]


def clipped_share(unfiltered: Signal) -> float:
    """The share of samples that lie near the largest."""
    size = unfiltered - unfiltered.sum() / len(unfiltered)
    rank = int(0.995 * len(size))
    np.abs(size, out=size).partition(rank)
    return float(np.count_nonzero(size > 0.85 * size[rank]) / len(size))


def floor_measures(evidence: Evidence) -> Signal:
    """How deep the quiet between the sounds is, and whether it comes and goes as under a gate."""
    logs = np.log10(evidence.envelopes[:, 1:4:2] + 1e-5 * evidence.envelopes[:, 1].max())
    ranked = np.sort(logs, axis=0)[(_FLOOR_RANKS * len(logs)).astype(np.intp)]
    steps = np.sort(logs[2:, 0] - logs[:-2, 0])
    # A gate turns every band down at once, and a heart's own sounds don't.
    quiet = np.log(evidence.envelopes[logs[:, 0] <= ranked[3, 0], 3:] + 1e-30)
    quiet -= quiet.sum(axis=0) / len(quiet)
    together = quiet.sum(axis=1).var() / ((quiet * quiet).sum() / len(quiet) + 1e-9)
    return np.concatenate([(ranked[1:] - ranked[:-1]).ravel(), steps[[4, -5]], [together]])


def _dynamics(unfiltered: Signal, logs: Signal) -> list[float]:
    ranks = (np.array([0.1, 0.5, 0.9, 1]) * (len(logs) - 1)).astype(int)
    spreads = np.diff(np.sort(logs[:, [1, 4, 5, 6]], axis=0)[ranks], axis=0)
    centred = logs - logs.mean(axis=0)
    unit = centred / (np.sqrt((centred**2).sum(axis=0)) + _TINY)
    lags = autocorrelation(unit)
    return [
        clipped_share(unfiltered),
        *spreads.ravel(),
        lags[SHORTEST_PERIOD:].max(),
        *lags[[2, 5, 9]],
        *(unit[:, [4, 3, 5]] * unit[:, [5, 6, 6]]).sum(axis=0),
    ]


def _beats(logs: Signal, evidence: Evidence) -> list[float]:
    states = evidence.states
    member = states[:, None] == np.arange(4)
    shares = member / np.maximum(member.sum(axis=0), 1)
    agreement = (evidence.log_posteriors * shares).sum(axis=0)
    on_path = evidence.log_posteriors[member]
    levels = shares.T @ logs
    starts = np.flatnonzero(np.diff(states)) + 1
    s1_starts = starts[states[starts] == 0]
    quiet = logs[member[:, 3], 1]
    fit = [
        *agreement,
        on_path.mean(),
        on_path[: len(on_path) // 50 * 50].reshape(-1, 50).mean(axis=1).min(),
        *(levels[[0, 2]] - levels[3])[:, [1, 4, 5, 6]].ravel(),
        quiet.std() if len(quiet) else 0,
        quiet.max() - levels[0, 1] if len(quiet) else 0,
    ]
    if len(s1_starts) < 2:
        return fit + [0] * 10
    period = np.diff(s1_starts).mean()
    span = np.arange(-3, int(min(0.8 * period, 24)))
    beats = logs[np.clip(s1_starts[:, None] + span, 0, len(logs) - 1)]
    shapes = beats - beats.mean(axis=1, keepdims=True)
    shapes /= np.sqrt((shapes**2).sum(axis=1, keepdims=True)) + _TINY
    count = len(shapes)
    likeness = ((shapes.sum(axis=0) ** 2).sum(axis=0) - count) / (count * (count - 1))
    s2_starts = starts[(states[starts] == 2) & (starts > s1_starts[0])]
    systolic = s2_starts - s1_starts[np.searchsorted(s1_starts, s2_starts) - 1]
    systolic = systolic if len(systolic) else np.zeros(1)
    return [
        *fit,
        period,
        *likeness[[1, 4, 5, 6]],
        beats[:, 3:9, 1].max(axis=1).std(),
        systolic.mean() / period,  # Drums split a beat evenly at any tempo; a slow heart doesn't.
        systolic.std(),
        levels[0, 1] - levels[2, 1],
        np.diff(logs[:, 1]).max() + np.diff(logs[:, 1]).min(),  # Struck things start abruptly.
    ]


def measure(evidence: Evidence) -> Signal:
    # The floor makes a studio's silence look like any other quiet diastole.
    logs = np.log10(evidence.envelopes + 0.01 * evidence.envelopes[:, 1].mean())
    return np.array(
        [
            *spectrum_measures(evidence.filtered),
            *_dynamics(evidence.unfiltered, logs),
            *_beats(logs, evidence),
        ]
    )

"""Follows one machine's note through a few seconds of sound, and rebuilds it with its harmonics.

All the harmonics share one wandering phase, which the clearest of them pin down. Each has its own
slowly changing strength. Every estimate weighs a moment by how quiet the rest of the sound is at
that pitch, so heart sounds and murmurs are neither taken for the tone nor smeared by its removal,
as they would be by a notch filter.
"""

from functools import lru_cache

import numpy as np
from numpy import fft
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from hsagent.analysis import RATE_HZ
from hsagent.analysis.records import Signal
from hsagent.analysis.smoothing import moving_mean
from hsagent.analysis.tones.lines import HIGHEST_HZ

Phasors = NDArray[np.complexfloating]

_FRAME, _HOP, _BINS = 256, 64, 512
_TAPER = np.hanning(_FRAME + 1)[:-1].astype(np.float32)
_TAPER *= 2 / _TAPER.sum()  # So that a tone's bin holds its amplitude.
_USED_BINS = HIGHEST_HZ * _BINS // RATE_HZ + 12
_TO_CENTRE = np.exp(1j * np.pi * np.arange(_USED_BINS) * _FRAME / _BINS).astype(np.complex64)
_RAMP = np.arange(_HOP, dtype=np.float32) / _HOP

_LOWEST_FUNDAMENTAL_HZ = 18  # A slow diesel engine.
_ROUNDS = 3
_STRENGTH_FRAMES = 14.0  # The deviation of the smoothing of each harmonic's strength.
# The usual third difference of the phase from frame to frame, for each hertz of the note. It lets
# an engine's speed swing by 2% within a couple of seconds.
_JERK_RADIANS = 1.5e-5
# `_coherence` is about 2 for noise, and several hundred for a clean tone.
_COHERENT, _PLAINLY_COHERENT = 18.0, 60.0


def note_near(samples: Signal, line_hz: float) -> Signal | None:
    """The note that has a harmonic near `line_hz`, or None if that line is no steady tone."""
    scale = np.abs(samples).max()
    sound = np.zeros(-(-len(samples) // _HOP) * _HOP, np.float32)
    sound[: len(samples)] = samples / scale
    spectra, noise = _spectra(sound)
    phase = _lock_on(spectra, noise, line_hz)
    order, harmonics = _harmonics(spectra, noise, phase, line_hz)
    if not len(harmonics):
        return None
    phase /= order
    stiffness = (order / (_JERK_RADIANS * line_hz)) ** 2
    strengths = _smooth_strengths(*_demodulate(spectra, noise, phase, harmonics))
    for _ in range(_ROUNDS):
        left = sound - _synthesise(phase, harmonics, strengths)
        left[len(samples) :] = 0
        errors, weights = _demodulate(*_spectra(left), phase, harmonics)
        slopes = 1j * harmonics[:, None] * strengths  # Of each harmonic against the phase.
        certainty = (weights * np.abs(slopes) ** 2).sum(axis=0)
        pull = (weights * (errors * slopes.conj()).real).sum(axis=0)
        step = _smooth_step(phase, pull, certainty, stiffness)
        phase += step
        strengths = strengths + _smooth_strengths(errors - slopes * step, weights)
    return scale * _synthesise(phase, harmonics, strengths)[: len(samples)].astype(float)


def _spectra(sound: NDArray[np.float32]) -> tuple[Phasors, NDArray[np.float32]]:
    """Frames by bins, centred on every `_HOP`th sample, and the power around each bin."""
    padded = np.zeros(len(sound) + _FRAME, np.float32)
    padded[_FRAME // 2 : -_FRAME // 2] = sound
    frames = sliding_window_view(padded, _FRAME)[::_HOP]
    spectra = fft.rfft(frames * _TAPER, _BINS)[:, :_USED_BINS] * _TO_CENTRE
    around = np.abs(moving_mean((spectra.real**2 + spectra.imag**2).T, 9).T)
    # A frame that is quiet by chance must not outweigh all the others.
    usual = np.exp(np.log(around + 1e-20).sum(axis=0) / len(around))
    return spectra, around + 0.2 * usual


def _lock_on(spectra: Phasors, noise: NDArray[np.float32], line_hz: float) -> Signal:
    """A first reading of the line's phase at each frame: from its pitch, and then corrected."""
    column = round(line_hz * _BINS / RATE_HZ)
    steady = 2 * np.pi * line_hz * _HOP / RATE_HZ * np.arange(len(spectra))
    line = spectra[:, column] * np.exp(-1j * steady) / noise[:, column]
    turns = np.append(line[1:] * line[:-1].conj(), 0)
    drift = np.append(0, np.cumsum(np.angle(_gaussian(len(line), 4.0) @ turns))[:-1])
    drift += np.unwrap(np.angle(_gaussian(len(line), 3.0) @ (line * np.exp(-1j * drift))))
    return np.asarray(steady + drift)


def _harmonics(
    spectra: Phasors, noise: NDArray[np.float32], phase: Signal, line_hz: float
) -> tuple[int, NDArray[np.intp]]:
    """Which harmonic the line is, and all those of its note that can be heard."""
    orders = np.arange(1, int(line_hz / _LOWEST_FUNDAMENTAL_HZ) + 1)
    counts = (orders * (HIGHEST_HZ + 5) / line_hz).astype(int)
    order_of = orders.repeat(counts)
    numbers = np.arange(len(order_of)) - (np.cumsum(counts) - counts).repeat(counts) + 1
    coherence = _coherence(*_demodulate(spectra, noise, phase, numbers / order_of))
    # A subharmonic explains the same lines, so each harmonic that it adds has a small cost.
    worth = np.clip(coherence - _COHERENT, 0, _PLAINLY_COHERENT) - 0.3
    order = int(np.bincount(order_of, worth)[1:].argmax()) + 1
    heard = (order_of == order) & (coherence > _COHERENT)
    is_tone = coherence[heard].max(initial=0) > _PLAINLY_COHERENT
    return order, numbers[heard & is_tone]


def _coherence(phasors: Phasors, weights: NDArray[np.float32]) -> Signal:
    return np.asarray(np.abs((phasors * weights).sum(axis=1)) ** 2 / weights.sum(axis=1))


def _demodulate(
    spectra: Phasors,
    noise: NDArray[np.float32],
    phase: Signal,
    multiples: Signal | NDArray[np.intp],
) -> tuple[Phasors, NDArray[np.float32]]:
    """By multiple of the phase and by frame: its amplitude and angle, and the weight of that."""
    columns = np.outer(multiples, np.gradient(phase) * (_BINS / _HOP / 2 / np.pi)) + 0.5
    at = columns.astype(np.intp).clip(0, _USED_BINS - 1) + _USED_BINS * np.arange(len(phase))
    return spectra.take(at) * _turned(-np.outer(multiples, phase)), 1 / noise.take(at)


def _turned(angles: Signal) -> Phasors:
    """exp(i angles), in single precision, which is ten times quicker."""
    within = (angles - 2 * np.pi * np.rint(angles / (2 * np.pi))).astype(np.float32)
    phasors = np.empty(angles.shape, np.complex64)
    phasors.real, phasors.imag = np.cos(within), np.sin(within)
    return phasors


@lru_cache(maxsize=6)
def _gaussian(frames: int, deviation: float) -> Signal:
    apart = (np.arange(frames) - np.arange(frames)[:, None]) / deviation
    return np.asarray(np.exp(-np.minimum(apart**2 / 2, 40)))


def _smooth_strengths(phasors: Phasors, weights: NDArray[np.float32]) -> Phasors:
    smoothing = _gaussian(phasors.shape[1], _STRENGTH_FRAMES)
    weighed = phasors * weights
    total = weighed.real @ smoothing + 1j * (weighed.imag @ smoothing)
    return np.asarray(total / (weights @ smoothing))


def _smooth_step(phase: Signal, pull: Signal, certainty: Signal, stiffness: float) -> Signal:
    """The change of phase that best fits the sound while keeping its third difference small."""
    system = _roughness(len(phase)) + np.diag(certainty / stiffness + 1e-12)
    roughness = np.convolve(np.diff(phase, 3), [-1.0, 3, -3, 1])
    return np.asarray(np.linalg.solve(system, pull / stiffness - roughness), np.float64)


@lru_cache(maxsize=4)
def _roughness(frames: int) -> Signal:
    """The matrix whose quadratic form is the sum of a series' squared third differences."""
    differences = np.diff(np.eye(frames), 3, axis=0)
    return np.asarray(differences.T @ differences)


def _synthesise(
    phase: Signal, harmonics: NDArray[np.intp], strengths: Phasors
) -> NDArray[np.float32]:
    # Between frames the phase follows a cubic: straight lines would buzz at the frame rate.
    speed = np.gradient(phase, edge_order=2)
    rise, start, end = np.diff(phase)[:, None], speed[:-1, None], speed[1:, None]
    bend, twist = 3 * rise - 2 * start - end, start + end - 2 * rise
    fundamental = _turned(phase[:-1, None] + _RAMP * (start + _RAMP * (bend + _RAMP * twist)))
    waves = np.empty((harmonics[-1], *fundamental.shape), np.complex64)
    waves[0] = fundamental
    for index in range(1, len(waves)):
        np.multiply(waves[index - 1], fundamental, out=waves[index])
    ends = np.stack([strengths[:, :-1].T, strengths[:, 1:].T], axis=1).astype(np.complex64)
    from_start, from_end = (ends @ waves[harmonics - 1].swapaxes(0, 1)).real.swapaxes(0, 1)
    return np.asarray(from_start + _RAMP * (from_end - from_start)).ravel()

"""Training copies of an ECG: another recorder, other electrodes, and a person who isn't still.

Gain and polarity are not varied, since the analysis removes both before any network sees a lead.
Cached copies are named by `training_copies.RECIPE_VERSION`: raise it with any change to `ecg_copy`.
"""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import signal

from hsagent.analysis import RATE_HZ
from hsagent.analysis.inputs.ecg import BEAT_STEPS, R_STEP, companded, expanded
from hsagent.analysis.records import Signal


def ecg_copy(leads_mv: Signal, rng: Generator) -> Signal:
    """One lead of a recording, altered. `leads_mv` has a row a lead, at the analysis's rate."""
    ecg_mv, *others = rng.permutation(leads_mv)
    if others and rng.random() < 0.5:
        # A sum of leads is the lead of electrodes placed elsewhere, or of a heart that lies so.
        share = rng.uniform(-0.25, 0.5)
        ecg_mv = (1 - share) * ecg_mv + share * others[0]
    known = np.isfinite(ecg_mv)
    if known.sum() < RATE_HZ:
        return np.asarray(ecg_mv)
    clean = _another_recorder(np.where(known, ecg_mv - np.median(ecg_mv[known]), 0), rng)
    height_mv = np.ptp(np.percentile(clean, [0.5, 99.5]))
    noise = muscle_noise(len(clean), rng) * 10 ** rng.uniform(-2.3, -1.0)
    noise += _band_noise(len(clean), (0.1, 0.7), rng) * 10 ** rng.uniform(-2, -0.7)
    return np.where(known, clean + height_mv * noise, np.nan)


def muscle_noise(length: int, rng: Generator) -> Signal:
    """Noise of 15-150 Hz that swells and fades, at unit RMS."""
    noise = _band_noise(length, (15, 150), rng) * np.exp(0.5 * _band_noise(length, (0.1, 1), rng))
    return np.asarray(noise / noise.std())


def varied_beats(beats: NDArray[np.float32], rng: Generator) -> NDArray[np.float32]:
    """A batch of `ecg_beat`, each a little faster, taller, shifted and tilted."""
    each, steps = (len(beats), 1), np.arange(BEAT_STEPS)
    at = R_STEP + (steps - R_STEP) * rng.lognormal(0, 0.04, each) + rng.uniform(-0.7, 0.7, each)
    rows = zip(at, expanded(beats[..., 0]), strict=True)
    varied = np.array([np.interp(where, steps, beat) for where, beat in rows])
    baseline = rng.normal(0, 0.01, each) + rng.normal(0, 0.015, each) * np.linspace(
        -1, 1, len(steps)
    )
    return companded(varied * rng.lognormal(0, 0.08, each) + baseline)[..., None]


def _another_recorder(ecg_mv: Signal, rng: Generator) -> Signal:
    """A wider or narrower band. A monitor's causal high-pass bends the ST segment a little."""
    hz = np.fft.rfftfreq(len(ecg_mv), 1 / RATE_HZ)
    treble = np.exp(rng.uniform(-0.3, 0.5) * np.minimum(hz / 35, 1) ** 2)
    ecg_mv = np.fft.irfft(np.fft.rfft(ecg_mv) * treble, len(ecg_mv))
    if rng.random() < 0.3:
        sections = signal.butter(1, rng.uniform(0.05, 0.5), "highpass", fs=RATE_HZ, output="sos")
        ecg_mv = signal.sosfilt(sections, ecg_mv)
    return ecg_mv


def _band_noise(length: int, band_hz: tuple[float, float], rng: Generator) -> Signal:
    padded = max(length, 10 * RATE_HZ)  # So that the slowest band holds some frequencies.
    hz = np.fft.rfftfreq(padded, 1 / RATE_HZ)
    inside = (band_hz[0] <= hz) & (hz <= band_hz[1])
    spectrum = np.zeros(len(hz), complex)
    spectrum[inside] = rng.standard_normal((inside.sum(), 2)) @ [1, 1j]
    noise = np.fft.irfft(spectrum, padded)[:length]
    return np.asarray(noise / noise.std())

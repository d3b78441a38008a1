"""Mel-frequency cepstral coefficients (Dai et al., Table 16, which gives no settings)."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hsagent.analysis import RATE_HZ
from hsagent.analysis.features.bands import hann
from hsagent.analysis.features.scaling import unit_rms
from hsagent.analysis.records import Signal, Window

_FRAME, _HOP, _FILTERS, _COEFFICIENTS = 128, 64, 20, 13
_FLOOR = 1e-8  # 80 dB under unit power, so that digital silence has a logarithm.

NAMES = tuple(f"mfcc_{k}_{statistic}" for statistic in ("mean", "sd") for k in range(_COEFFICIENTS))


@cache
def mel_filters(
    n_filters: int,
    n_fft: int,
    rate_hz: int = RATE_HZ,
    low_hz: float = 20,
    high_hz: float | None = None,
) -> Signal:
    """Filters by FFT bins: triangles of height 1, evenly spaced in mels."""
    edges_hz = np.geomspace(700 + low_hz, 700 + (high_hz or rate_hz / 2), n_filters + 2) - 700
    bins_hz = np.fft.rfftfreq(n_fft, 1 / rate_hz)
    filters = np.array(
        [np.interp(bins_hz, edges_hz[k : k + 3], (0, 1, 0)) for k in range(n_filters)]
    )
    filters.flags.writeable = False
    return filters


def log_mel(samples: Signal, frame: int, hop: int, n_filters: int) -> Signal:
    """Frames by filters, in natural logs of power. Scale `samples` to about unit RMS first."""
    padded = np.pad(samples, (0, frame - len(samples))) if len(samples) < frame else samples
    spectra = np.fft.rfft(sliding_window_view(padded, frame)[::hop] * hann(frame))
    power = (spectra.real**2 + spectra.imag**2) / frame
    return np.asarray(np.log(power @ mel_filters(n_filters, frame).T + _FLOOR))


def cepstra(log_energies: Signal, count: int) -> Signal:
    """Frames by the first `count` coefficients."""
    return np.asarray(log_energies @ _cosines(log_energies.shape[1])[:, :count])


@cache
def _cosines(size: int) -> Signal:
    """The orthonormal DCT-II, as a matrix."""
    basis = np.cos(np.outer(np.arange(size) + 0.5, np.arange(size)) * np.pi / size)
    return np.asarray(basis / np.linalg.norm(basis, axis=0))


def measure(window: Window) -> Signal:
    """Each coefficient's mean and standard deviation over the window's frames."""
    frames = cepstra(log_mel(unit_rms(window.signal), _FRAME, _HOP, _FILTERS), _COEFFICIENTS)
    return np.concatenate([frames.mean(axis=0), frames.std(axis=0)])

"""Shares of low and high frequencies in each state of a cycle (Dai et al., Table 2)."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy import fft
from numpy.typing import ArrayLike

from hsagent.analysis import RATE_HZ
from hsagent.analysis.features.family import DIASTOLE, S1, S2, STATE_NAMES, SYSTOLE, Family
from hsagent.analysis.features.moments import of_parts
from hsagent.analysis.features.scaling import shares, standardised
from hsagent.analysis.records import Cycle, Signal

try:
    from hsagent.analysis.features import _bands  # type: ignore[attr-defined]
except ImportError:
    _bands = None

_EDGES_HZ = (20, 50, 150, 200)
MDF_BANDS_HZ = {"above_200hz": (200, math.inf), "below_50hz": (0, 50)}
_MMDF_BANDS_HZ = {"above_150hz": (150, math.inf), "20_to_150hz": (20, 150)}
_BANDS_HZ = MDF_BANDS_HZ | _MMDF_BANDS_HZ


@lru_cache(maxsize=64)
def hann(length: int) -> Signal:
    """The periodic Hann taper."""
    taper = 0.5 - 0.5 * np.cos(2 * np.pi * np.arange(length) / length)
    taper.flags.writeable = False
    return taper


def power_spectrum(samples: Signal) -> Signal:
    """Tapered, or the cut through a heart sound's tail would pass for a high-pitched murmur."""
    if not len(samples):
        return np.zeros(1)
    spectrum = fft.rfft(samples * hann(len(samples)))
    return np.asarray(spectrum.real**2 + spectrum.imag**2)


def _bins_of(band_hz: tuple[float, float], bin_hz: float, bins: int) -> slice:
    """A band takes its lower edge and leaves its upper one."""
    return slice(*(math.ceil(min(edge_hz / bin_hz - 1e-9, bins)) for edge_hz in band_hz))


def sum_bands(spectrum: Signal, bands_hz: Sequence[tuple[float, float]], bin_hz: float) -> Signal:
    return np.array([spectrum[_bins_of(band, bin_hz, len(spectrum))].sum() for band in bands_hz])


def band_shares(
    samples: ArrayLike, bands_hz: Sequence[tuple[float, float]], rate_hz: int = RATE_HZ
) -> Signal:
    """Each band's share of the power."""
    values = standardised(samples)
    return sum_bands(shares(power_spectrum(values)), bands_hz, rate_hz / max(len(values), 1))


@lru_cache(maxsize=128)
def _edge_bins(length: int) -> tuple[int, ...]:
    """Parts are whole frames long, so the same few lengths keep coming."""
    bins, bin_hz = length // 2 + 1, RATE_HZ / max(length, 1)
    return tuple(_bins_of((0, edge_hz), bin_hz, bins).stop for edge_hz in _EDGES_HZ)


def power_below(samples: Signal) -> Sequence[float]:
    """The tapered spectrum's power below 20, 50, 150 and 200 Hz, and then all of it."""
    if _bands is None:
        return power_below_numpy(samples)
    sums: Sequence[float]
    sums = _bands.power_below(samples * hann(len(samples)), _edge_bins(len(samples)))
    return sums


def power_below_numpy(samples: Signal) -> Sequence[float]:
    running = [0.0, *power_spectrum(samples).cumsum().tolist()]
    return [running[edge] for edge in (*_edge_bins(len(samples)), -1)]


def _measure(cycle: Cycle) -> list[float]:
    found = []
    for part in cycle.once(of_parts):
        *sums, whole = power_below(part.standardised)
        below = dict(zip((0, *_EDGES_HZ, math.inf), (0, *sums, whole), strict=True))
        for low_hz, high_hz in _BANDS_HZ.values():
            found.append(max(below[high_hz] - below[low_hz], 0) / (whole or 1))
    return found


def _names(states: Sequence[int], bands: Sequence[str]) -> tuple[str, ...]:
    return tuple(f"{STATE_NAMES[state]}_share_{band}" for state in states for band in bands)


FAMILY = Family(
    "cycle_spectrum",
    _measure,
    names=_names(range(4), list(_BANDS_HZ)),
    mdf=_names((S1, S2, SYSTOLE, DIASTOLE), list(MDF_BANDS_HZ)),
    mmdf=_names((SYSTOLE, DIASTOLE), list(_MMDF_BANDS_HZ)),
)

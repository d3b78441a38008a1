"""The 154 heart-sound features of Li et al. (Tables 3-6), at the paper's 1000 Hz."""

from collections.abc import Sequence

import numpy as np
from scipy import signal

from hsagent.analysis import RATE_HZ
from hsagent.analysis.features.bands import band_shares
from hsagent.analysis.features.entropy import entropies
from hsagent.analysis.features.refined_fuzzy import refined_fuzzy_entropy
from hsagent.analysis.features.scaling import ratio, unit_rms
from hsagent.analysis.features.statistics import skewness_kurtosis
from hsagent.analysis.records import Cycle, Signal

PCG_RATE_HZ = 1000
_STATES = ("s1", "systole", "s2", "diastole")
_STEP_HZ = 10
_HIGHEST_HZ = (130, 300, 130, 300)
_BANDS_HZ = ((0, 50), (200, PCG_RATE_HZ))
_ENERGY_PAIRS = ((0, 1), (0, 3), (2, 1), (2, 3), (3, 1))
_ANTI_ALIAS = signal.firwin(41, 0.5, window=("kaiser", 5.0))

_MEASURES = (
    *(f"{name}_s" for name in ("cycle", *_STATES)),
    *("systole_to_cycle", "diastole_to_cycle", "systole_to_diastole"),
    *("amplitude_systole_to_s1", "amplitude_diastole_to_s2"),
    *(f"{state}_{band}_share" for state in _STATES for band in ("low", "high")),
    *(f"energy_{_STATES[a]}_to_{_STATES[b]}" for a, b in _ENERGY_PAIRS),
    *(f"energy_{name}_to_cycle" for name in (*_STATES, "sounds")),
    *(f"{state}_{kind}_entropy" for state in _STATES[1::2] for kind in ("sample", "fuzzy")),
    *(f"{state}_kurtosis" for state in _STATES),
)

# For each state, the spectrum values of which selection keeps one.
SPECTRUM_NAMES = tuple(
    tuple(f"pcg_{state}_{hz}hz_mean" for hz in range(2 * _STEP_HZ, highest + 1, _STEP_HZ))
    for state, highest in zip(_STATES, _HIGHEST_HZ, strict=True)
)
NAMES = (
    *(f"pcg_{measure}_{statistic}" for measure in _MEASURES for statistic in ("mean", "std")),
    *(name for names in SPECTRUM_NAMES for name in names),
)


def halve_rate(samples: Signal) -> Signal:
    """From the working rate to `PCG_RATE_HZ`."""
    return np.asarray(signal.resample_poly(samples, 1, RATE_HZ // PCG_RATE_HZ, window=_ANTI_ALIAS))


def pcg_features(cycles: Sequence[Cycle]) -> Signal:
    """In the order of `NAMES`. Each cycle is measured once, whatever windows hold it."""
    rows = np.array([cycle.once(_measure) for cycle in cycles])
    measures, spectra = np.hsplit(rows, [len(_MEASURES)])
    summary = np.column_stack([measures.mean(axis=0), measures.std(axis=0)])
    return np.concatenate([summary.ravel(), spectra.mean(axis=0)])


def _measure(cycle: Cycle) -> Signal:
    edges = np.array(cycle.bounds) * PCG_RATE_HZ // RATE_HZ
    parts = np.split(unit_rms(halve_rate(cycle.signal)), edges)[1:5]
    durations_s = np.diff(cycle.bounds) / RATE_HZ
    _, systole_s, _, diastole_s = durations_s
    amplitudes = [np.abs(part).mean() for part in parts]
    energies = [float(part @ part) for part in parts]
    return np.array(
        [
            cycle.duration_s,
            *durations_s,
            *(systole_s / cycle.duration_s, diastole_s / cycle.duration_s, systole_s / diastole_s),
            *(ratio(amplitudes[1], amplitudes[0]), ratio(amplitudes[3], amplitudes[2])),
            *(share for part in parts for share in band_shares(part, _BANDS_HZ, PCG_RATE_HZ)),
            *(ratio(energies[a], energies[b]) for a, b in _ENERGY_PAIRS),
            *(ratio(energy, sum(energies)) for energy in (*energies, energies[0] + energies[2])),
            *(e for x in parts[1::2] for e in (entropies(x).sample, refined_fuzzy_entropy(x))),
            *(skewness_kurtosis(part)[1] for part in parts),
            *(a for part, hz in zip(parts, _HIGHEST_HZ, strict=True) for a in _spectrum(part, hz)),
        ]
    )


def _spectrum(part: Signal, highest_hz: int) -> Signal:
    """Amplitudes at 20 Hz, 30 Hz and so on. The taper keeps S1's tail out of the high ones."""
    taper = np.hanning(len(part) + 2)[1:-1]
    period = PCG_RATE_HZ // _STEP_HZ
    # Folding onto one period of 10 Hz samples the transform at exactly its multiples.
    folded = np.pad(part * taper, (0, -len(part) % period)).reshape(-1, period).sum(axis=0)
    return np.asarray(np.abs(np.fft.rfft(folded)[2 : highest_hz // _STEP_HZ + 1]) * 2 / taper.sum())

"""The 81 ECG features of Li et al. (Table 2 and equations 1-12).

Amplitudes are in units of the QRS's height, so that the lead's gain doesn't matter.
"""

from collections.abc import Callable

import numpy as np
import pywt

from hsagent.analysis.ecg import ECG_RATE_HZ
from hsagent.analysis.ecg.landmarks import AFTER_R_MS, BEFORE_R_MS, Beats, around
from hsagent.analysis.features.scaling import shannon_entropy
from hsagent.analysis.features.statistics import skewness_kurtosis
from hsagent.analysis.records import Signal

_BEAT_MEASURES = (
    *("rr_s", "rr_change_s", "pr_s", "rt_s", "qs_s", "qt_s"),
    *("r_peak", "p_to_q", "p_to_t", "t_to_p", "t_to_q", "beat_level", "s_to_p_level", "st_shift"),
)
_STATISTICS: dict[str, Callable[[Signal], float]] = {
    "max": np.max,
    "min": np.min,
    "mean": np.mean,
    "std": np.std,
}

NAMES = tuple(
    f"ecg_{name}"
    for name in (
        *(f"{measure}_{statistic}" for measure in _BEAT_MEASURES for statistic in _STATISTICS),
        "heart_rate_bpm",
        *(f"signal_{statistic}" for statistic in (*_STATISTICS, "variance")),
        *(f"spectrum_{name}" for name in ("mean", "std", "skewness", "kurtosis", "entropy")),
        *(f"qrs_ratio{n}_{statistic}" for n in range(1, 6) for statistic in ("mean", "std")),
        *(f"packet_{name}" for name in ("energy", "entropy", "ratio1", "ratio2")),
    )
)

# A wave flatter than this is noise, and dividing by it would give ratios without bound.
_LEAST_AMPLITUDE = 0.01


def ecg_features(beats: Beats) -> Signal:
    """In the order of `NAMES`."""
    ecg, measures = beats.ecg, _beat_measures(beats)
    ratios = _qrs_ratios(beats)
    return np.array(
        [
            *(of(values) for values in measures for of in _STATISTICS.values()),
            60 / measures[0].mean(),
            *(of(ecg) for of in _STATISTICS.values()),
            ecg.var(),
            *_spectrum(ecg),
            *(of(values) for values in ratios for of in (np.mean, np.std)),
            *_packets(ecg),
        ]
    )


def _over(numerator: Signal, denominator: Signal) -> Signal:
    bounded = np.copysign(np.maximum(np.abs(denominator), _LEAST_AMPLITUDE), denominator)
    return np.asarray(numerator / bounded)


def _beat_measures(beats: Beats) -> list[Signal]:
    ecg, p, q, r, s, t = beats.ecg, beats.p, beats.q, beats.r, beats.s, beats.t
    intervals = (np.diff(r), np.diff(r, 2), r - p, t - r, s - q, t - q)
    sums = np.cumsum(ecg)
    next_p = np.maximum(p[1:], s[:-1] + 1)
    return [
        *(samples / ECG_RATE_HZ for samples in intervals),
        ecg[r],
        *(_over(ecg[a], ecg[b]) for a, b in ((p, q), (p, t), (t, p), (t, q))),
        around(ecg, r, -BEFORE_R_MS, AFTER_R_MS).mean(axis=1),
        (sums[next_p] - sums[s[:-1]]) / (next_p - s[:-1]),
        # The ST segment, against the flat stretch between the P wave and the QRS.
        around(ecg, s, 60, 80).mean(axis=1) - around(ecg, q, -35, -15).mean(axis=1),
    ]


def _spectrum(ecg: Signal) -> list[float]:
    amplitudes = np.abs(np.fft.rfft(ecg, norm="ortho"))
    spread = [amplitudes.mean(), amplitudes.std()]
    return [*spread, *skewness_kurtosis(amplitudes), shannon_entropy(amplitudes)]


def _qrs_ratios(beats: Beats) -> list[Signal]:
    approximation = around(beats.ecg, beats.r, -150, 150)
    coarse, fine = {}, {}
    for level in range(1, 7):
        approximation, detail = pywt.dwt(approximation, "db2")
        coarse[level], fine[level] = (approximation**2).sum(axis=1), (detail**2).sum(axis=1)
    total = sum(fine.values())
    return [fine[6] / total, (fine[4] + fine[5]) / total, *(fine[n] / coarse[4] for n in (4, 5, 6))]


def _packets(ecg: Signal) -> list[float]:
    """The energy is per second, as a window can be short."""
    nodes = pywt.WaveletPacket(ecg, "db4", "periodization", maxlevel=4).get_level(4, "freq")
    energies = np.array([node.data @ node.data for node in nodes])
    total = energies.sum()
    return [total * ECG_RATE_HZ / len(ecg), shannon_entropy(energies), *energies[:2] / total]

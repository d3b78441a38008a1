"""The spectrum of a whole window, scaled to a peak of 1 (Dai et al., Table 5)."""

import math

import numpy as np

from hsagent.analysis import RATE_HZ
from hsagent.analysis.features.bands import MDF_BANDS_HZ, power_spectrum, sum_bands
from hsagent.analysis.features.family import Family
from hsagent.analysis.features.scaling import at_unit_peak, ratio, shannon_entropy
from hsagent.analysis.features.statistics import skewness_kurtosis
from hsagent.analysis.records import Window

_NAMES = (
    "spectrum_mean",
    "spectrum_sd",
    "spectrum_skewness",
    "spectrum_kurtosis",
    *(f"spectrum_share_{band}" for band in MDF_BANDS_HZ),
    "spectrum_high_to_low",
    "spectrum_entropy",
)


def _measure(window: Window) -> list[float]:
    length = max(len(window.signal), 1)
    power = power_spectrum(window.once(at_unit_peak))
    magnitudes = np.sqrt(power / length)
    total, mean = float(power.sum()), float(magnitudes.sum()) / len(power)
    high, low = sum_bands(power, list(MDF_BANDS_HZ.values()), RATE_HZ / length) / (total or 1)
    centred = magnitudes - mean
    return [
        mean,
        math.sqrt(centred @ centred / len(power)),
        *skewness_kurtosis(magnitudes),
        high,
        low,
        ratio(high, low),
        shannon_entropy(power),
    ]


FAMILY = Family("spectrum", _measure, _NAMES, mdf=_NAMES, mmdf=())

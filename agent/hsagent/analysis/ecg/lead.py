"""Reads a window of one ECG lead: its beats and their median, or why it can't be used.

The band is 0.5-35 Hz. That keeps the ST segment's level, and looks nearly the same whether the
lead was sampled at 100 Hz or at the sound's rate.
"""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from hsagent.analysis import RATE_HZ
from hsagent.analysis.ecg import ECG_RATE_HZ
from hsagent.analysis.ecg.landmarks import Beats, around, find_beats
from hsagent.analysis.records import Signal, Window

BEAT_MS = (-300, 500)  # Around the R peak.

_BAND = np.vstack(
    [
        signal.butter(2, 0.5, "highpass", fs=ECG_RATE_HZ, output="sos"),
        signal.butter(4, 35, fs=ECG_RATE_HZ, output="sos"),
        *(np.concatenate(signal.iirnotch(mains_hz, 5, ECG_RATE_HZ)) for mains_hz in (50, 60)),
    ]
)
_SETTLING_MS = 20
_MOST_MISSING_SHARE = 0.1
_FLAT_MV = 0.02
_MOST_CLIPPED_SHARE = 0.012
_MOST_BEAT_ERROR = 0.04  # Of the QRS's height. A T wave is about 0.25 of it.
_LEAST_SLOW_SHARE = 0.38


@dataclass(frozen=True)
class Lead:
    """A usable lead, upright and in units of the QRS's height."""

    beats: Beats
    median_beat: Signal  # A sample a millisecond over `BEAT_MS`, with the PQ segment at zero.

    @property
    def heart_rate_bpm(self) -> float:
        return float(60 * ECG_RATE_HZ / np.diff(self.beats.r).mean())


def read_lead(window: Window) -> Lead | str:
    """The window's lead, or its fault: a key of `ecg.faults.ECG_ADVICE`. Use `Window.once`."""
    if window.ecg_mv is None or np.isfinite(window.ecg_mv).mean() < 1 - _MOST_MISSING_SHARE:
        return "ecg_dropouts"
    raw_mv = _bridged(window.ecg_mv)
    if np.ptp(raw_mv) < 1e-9:
        return "ecg_flat"
    ecg_mv = signal.sosfiltfilt(_BAND, raw_mv, padtype="even", padlen=2 * ECG_RATE_HZ)
    beats = find_beats(ecg_mv)
    if beats is None:
        return "ecg_flat" if np.ptp(np.percentile(ecg_mv, [1, 99])) < _FLAT_MV else "ecg_noise"
    if _beat_error(beats) > _MOST_BEAT_ERROR or _slow_share(raw_mv, beats) < _LEAST_SLOW_SHARE:
        return "ecg_noise"
    if _clipped_share(raw_mv) > _MOST_CLIPPED_SHARE:
        return "ecg_clipping"
    each = around(beats.ecg, beats.r, *BEAT_MS)
    each = each - each.mean(axis=1, keepdims=True)
    median = np.median(each, axis=0)
    level = median[-BEAT_MS[0] - 90 : -BEAT_MS[0] - 50].mean()
    return Lead(beats, median - level)


def _beat_error(beats: Beats) -> float:
    """The standard error of the median beat from Q to T, judged so that odd beats don't count."""
    each = around(beats.ecg, beats.r, -100, 400)
    each = each - each.mean(axis=1, keepdims=True)
    deviation = 1.48 * np.median(np.abs(each - np.median(each, axis=0)))
    return float(1.25 * deviation / np.sqrt(len(each)))


def _slow_share(raw_mv: Signal, beats: Beats) -> float:
    """Of the beat's power up to 45 Hz, the share under 15 Hz. Heart sound lies higher."""
    beat = np.median(around(raw_mv, beats.r, *BEAT_MS), axis=0)
    power, hz = np.abs(np.fft.rfft(beat)) ** 2, np.fft.rfftfreq(len(beat), 1 / ECG_RATE_HZ)
    return float(power[(hz > 0) & (hz < 15)].sum() / (power[(hz > 0) & (hz < 45)].sum() + 1e-30))


def _clipped_share(raw_mv: Signal) -> float:
    """The share of samples at an extreme. One near the baseline is only a beat with no S wave."""
    span_mv = np.ptp(raw_mv)
    rails_mv = [mv for mv in (raw_mv.min(), raw_mv.max()) if abs(mv) > 0.2 * span_mv]
    return max(float(np.mean(np.abs(raw_mv - mv) < 0.005 * span_mv)) for mv in rails_mv)


def _bridged(ecg_mv: Signal) -> Signal:
    """At `ECG_RATE_HZ` and about zero, with a straight line across any missing samples."""
    known = np.flatnonzero(np.isfinite(ecg_mv))
    whole = np.interp(np.arange(len(ecg_mv)), known, ecg_mv[known])
    step = RATE_HZ // ECG_RATE_HZ
    slower = whole[: len(whole) // step * step].reshape(-1, step).mean(axis=1)
    # A recorder's first samples climb from zero to the electrodes' offset, far taller than a QRS.
    slower[:_SETTLING_MS] = slower[_SETTLING_MS]
    return np.asarray(slower - np.median(slower))

"""Inputs of Li et al.'s dual-input network: 235 features, and five channels of ECG and sound.

A missing ECG sample is a gap: all three inputs describe the window's longest unbroken stretch.
"""

from dataclasses import dataclass

import numpy as np
import pywt
from numpy.typing import NDArray

from hsagent.analysis import RATE_HZ
from hsagent.analysis.ecg import ECG_RATE_HZ
from hsagent.analysis.ecg.filtering import filter_ecg, longest_unbroken
from hsagent.analysis.ecg.landmarks import Beats, find_beats
from hsagent.analysis.features import dual_ecg, dual_pcg
from hsagent.analysis.features.scaling import unit_rms, upright
from hsagent.analysis.inputs import ModelInput
from hsagent.analysis.records import Cycle, Signal, Window, WindowSpec

WINDOW = WindowSpec(length_s=15.0, hop_s=5.0, shortest_s=8.0)
_LENGTH = round(WINDOW.length_s * ECG_RATE_HZ)
_POOLED = 8  # Samples to a row of `dual_envelopes`.
_FEWEST_CYCLES = 2


@dataclass(frozen=True)
class _Unbroken:
    beats: Beats
    sound: Signal
    cycles: list[Cycle]


def _unbroken(window: Window) -> _Unbroken | None:
    if window.ecg_mv is None:
        return None
    span = longest_unbroken(window.ecg_mv)
    first, last = window.start + span.start, window.start + span.stop
    cycles = [cycle for cycle in window.cycles if first <= cycle.start and cycle.end <= last]
    if last - first < WINDOW.shortest_s * RATE_HZ or len(cycles) < _FEWEST_CYCLES:
        return None
    beats = find_beats(filter_ecg(window.ecg_mv[span]))
    return None if beats is None else _Unbroken(beats, window.signal[span], cycles)


def _features(window: Window) -> NDArray[np.float32] | None:
    if (found := window.once(_unbroken)) is None:
        return None
    both = dual_ecg.ecg_features(found.beats), dual_pcg.pcg_features(found.cycles)
    return np.concatenate(both).astype(np.float32)


def _channels(window: Window) -> Signal | None:
    """The ECG, then the sound under 62, 125, 250 and 500 Hz. A short stretch is repeated."""
    if (found := window.once(_unbroken)) is None:
        return None
    sound = upright(dual_pcg.halve_rate(found.sound))
    bands = pywt.mra(sound, "db6", level=3, transform="dwt", mode="symmetric")
    channels = (unit_rms(found.beats.ecg), *bands)
    return np.column_stack([np.resize(channel, _LENGTH) for channel in channels])


def _signals(window: Window) -> NDArray[np.float32] | None:
    if (channels := _channels(window)) is None:
        return None
    scored = np.column_stack([unit_rms(channel - channel.mean()) for channel in channels.T])
    return np.clip(scored, -12, 12).astype(np.float32)


def _envelopes(window: Window) -> NDArray[np.float32] | None:
    """The same channels at 125 Hz: the ECG itself, and each band's log level about its median."""
    if (channels := _channels(window)) is None:
        return None
    rows = channels.reshape(-1, _POOLED, 5)
    levels = np.log10((rows[:, :, 1:] ** 2).mean(axis=1) + 1e-7)
    pooled = np.column_stack([rows[:, :, 0].mean(axis=1) / 2, levels - np.median(levels, axis=0)])
    return np.clip(pooled, -4, 4).astype(np.float32)


_NAMES = dual_ecg.NAMES + dual_pcg.NAMES

INPUTS = (
    ModelInput("dual_features", (len(_NAMES),), _features, _NAMES, needs_ecg=True),
    ModelInput("dual_signals", (_LENGTH, 5), _signals, needs_ecg=True),
    ModelInput("dual_envelopes", (_LENGTH // _POOLED, 5), _envelopes, needs_ecg=True),
)

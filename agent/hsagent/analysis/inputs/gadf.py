"""Inputs of Xiong et al.'s network: two seconds of sound, and a picture of the same seconds.

The picture is a Gramian angular difference field, or one of the alternatives in their Table 6.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

from hsagent.analysis import RATE_HZ
from hsagent.analysis.features.mfcc import cepstra, log_mel
from hsagent.analysis.features.scaling import unit_rms, upright
from hsagent.analysis.inputs import ModelInput
from hsagent.analysis.records import Signal, Window, WindowSpec
from hsagent.analysis.whitening import whitened

WINDOW = WindowSpec(length_s=2.0, hop_s=0.5, shortest_s=1.0)
SIDES = (32, 224)
_LENGTH = round(WINDOW.length_s * RATE_HZ)
_QUANTILES = 8
_FRAME, _HOP = 128, 32


def _segment_starts(length: int, count: int) -> NDArray[np.intp]:
    return np.linspace(0, length, count + 1).astype(np.intp)[:-1]


def _aggregate(values: Signal, count: int) -> Signal:
    """Piecewise aggregation: the means of `count` runs of rows."""
    starts = _segment_starts(len(values), count)
    return np.asarray((np.add.reduceat(values, starts).T / np.diff(starts, append=len(values))).T)


def angular_difference_field(series: Signal, side: int) -> Signal:
    """sin(a - b) for each pair of points, whose values scaled to -1..1 are cos(a) and cos(b)."""
    points = _aggregate(series, side)
    cosine = 2 * (points - points.min()) / (np.ptp(points) or 1) - 1
    sine = np.sqrt(np.maximum(1 - cosine**2, 0))
    return np.outer(sine, cosine) - np.outer(cosine, sine)


def markov_transition_field(series: Signal, side: int) -> Signal:
    """For each pair of times, the chance of stepping from the one's quantile to the other's."""
    edges = np.percentile(series, np.linspace(0, 100, _QUANTILES + 1)[1:-1])
    member = np.eye(_QUANTILES)[np.searchsorted(edges, series)]
    steps = member[:-1].T @ member[1:]
    chances = steps / np.maximum(steps.sum(axis=1, keepdims=True), 1)
    # Averaging memberships first equals averaging blocks of the 4000 x 4000 field.
    shares = _aggregate(member, side)
    return np.asarray(shares @ chances @ shares.T)


def _square(picture: Signal, side: int) -> Signal:
    for _ in range(2):
        if len(picture) >= side:
            picture = _aggregate(picture, side).T
        else:
            picture = ndimage.zoom(picture, (side / len(picture), 1), order=1).T
    return picture


def spectrogram(series: Signal, side: int) -> Signal:
    *_, power = signal.spectrogram(series, RATE_HZ, "hann", _FRAME, _FRAME - _HOP)
    return np.asarray(np.log10(_square(power, side) + 1e-9) / 3 + 2)


def cepstrogram(series: Signal, side: int) -> Signal:
    coefficients = cepstra(log_mel(series, _FRAME, _HOP, 26), 13).T
    centred = coefficients - coefficients.mean(axis=1, keepdims=True)
    return _square(np.arcsinh(unit_rms(centred.ravel()).reshape(centred.shape)), side)


PICTURES: dict[str, Callable[[Signal, int], Signal]] = {
    "gadf": angular_difference_field,
    "mtf": lambda series, side: _QUANTILES * markov_transition_field(series, side) - 1,
    "stft": spectrogram,
    "mfcc": cepstrogram,
}


def _clip(window: Window) -> Signal:
    """A short clip is repeated: silence after it would show its length, and with it its class."""
    return upright(np.resize(window.signal, _LENGTH))


def _signal(window: Window) -> NDArray[np.float32]:
    # Compressed, so that a faint murmur survives an int8 scale set by S1.
    return (np.arcsinh(8 * window.once(_clip)) / 2)[:, None].astype(np.float32)


def _whitened(window: Window) -> NDArray[np.float32]:
    return whitened(window.once(_clip), _LENGTH // 2)[:, None]


def _picture(kind: str, side: int, window: Window) -> NDArray[np.float32]:
    return PICTURES[kind](window.once(_clip), side)[:, :, None].astype(np.float32)


INPUTS = (
    ModelInput("gadf_signal", (_LENGTH, 1), _signal),
    ModelInput("gadf_whitened", (_LENGTH // 2, 1), _whitened),
    *(
        ModelInput(f"gadf_{kind}_{side}", (side, side, 1), partial(_picture, kind, side))
        for kind in PICTURES
        for side in SIDES
    ),
)

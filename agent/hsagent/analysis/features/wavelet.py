"""db6 wavelet and wavelet packet energies of a whole window (Dai et al., Tables 6 and 15).

The paper's five bands take four levels, though its text says three. The two totals would follow
the gain, so they are per sample, of the window scaled to a peak of 1.
"""

from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from hsagent.analysis.features.family import Family
from hsagent.analysis.features.scaling import at_unit_peak, shannon_entropy, shares
from hsagent.analysis.records import Signal, Window
from hsagent.analysis.wavelets import Wavelet

_WAVELET = Wavelet("db6")
_DWT = tuple(f"wavelet_share_{a}_to_{b}hz" for a, b in pairwise((0, 62, 125, 250, 500, 1000)))
_PACKET = tuple(f"packet_share_{a}_to_{b}hz" for a, b in pairwise(range(0, 1001, 125)))

RANGES = {
    "wavelet_low": (*_DWT[:2], "wavelet_share_low", *_PACKET[:1], "packet_share_low"),
    "wavelet_mid": (*_DWT[2:4], "wavelet_share_mid", *_PACKET[1:4], "packet_share_mid"),
    "wavelet_high": (*_DWT[4:], "wavelet_share_high", *_PACKET[4:], "packet_share_high"),
}


def band_energies(samples: ArrayLike, levels: int = 4) -> Signal:
    """Of the last approximation and then each detail, from low frequencies to high."""
    approximation, energies = np.array(samples, np.float64), []
    for _ in range(levels):
        approximation, detail = _WAVELET.split(approximation)
        energies.append(detail @ detail)
    return np.array([approximation @ approximation, *reversed(energies)])


def packet_energies(samples: ArrayLike, levels: int = 3) -> Signal:
    """Of the 2 ** `levels` equal bands, from low frequencies to high."""
    return np.array([node @ node for node in _packet_tree(samples, levels)[-1]])


def _packet_tree(samples: ArrayLike, levels: int) -> list[list[Signal]]:
    tree = [[np.array(samples, np.float64)]]
    for _ in range(levels):
        # Halving the rate mirrors every other band, so its children come high first.
        halves = (_WAVELET.split(node) for node in tree[-1])
        tree.append([c for k, pair in enumerate(halves) for c in (pair[::-1] if k % 2 else pair)])
    return tree


def _summary(energies: Signal, mid: int, high: int, length: int) -> list[float]:
    parts = shares(energies).tolist()
    ranges = (sum(parts[:mid]), sum(parts[mid:high]), sum(parts[high:]))
    return [*parts, energies.sum() / length, *ranges]


def _measure(window: Window) -> list[float]:
    samples = window.once(at_unit_peak)
    tree = _packet_tree(samples, 3)
    packets = np.array([node @ node for node in tree[3]])
    # The plain transform's first three details are already in the tree.
    details = [level[1] @ level[1] for level in tree[:0:-1]]
    bands = np.array([*band_energies(tree[3][0], 1), *details])
    return [
        *_summary(bands, 2, 4, len(samples)),
        *_summary(packets, 1, 4, len(samples)),
        shannon_entropy(packets),
    ]


_SUMMARY = ("total", "share_low", "share_mid", "share_high")
_NAMES = (
    *_DWT,
    *(f"wavelet_{name}" for name in _SUMMARY),
    *_PACKET,
    *(f"packet_{name}" for name in _SUMMARY),
    "packet_entropy",
)
FAMILY = Family("wavelet", _measure, _NAMES, _NAMES, _NAMES)

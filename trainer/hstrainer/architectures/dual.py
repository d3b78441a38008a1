"""Li et al.'s network of ECG and sound: selected features beside a CNN, a GRU and attention.

Li et al., "Dual-input neural network integrating feature extraction and deep learning for coronary
artery disease detection using electrocardiogram and phonocardiogram", IEEE Access 7, 2019, figure 1
and Table 7. `paper` takes the five channels at 1000 Hz. `edge` takes them at 125 Hz, as the ECG and
each band's level, and reaches the same 15 steps in three blocks.

Options:
    signals: `both`, or only the `ecg`, or only the sound (`pcg`).
    branches: `both`, or only the `features`, or only the `deep` one.
    selection: `on` keeps the 92 features of highest gain ratio, and `off` all 235.
    start: `scratch`, or `pretrained`, which joins two bundled networks in place of the paper's.
        It takes no other option but `signals`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from keras import layers
from numpy.typing import NDArray
from scipy.special import entr

from hsagent.analysis.features.dual_pcg import SPECTRUM_NAMES
from hsagent.analysis.inputs import dual
from hsagent.errors import UserError
from hstrainer.architectures._dual_layers import attended_gru, convolution, dense_branch, joined
from hstrainer.architectures._dual_pretrained import pretrained_design
from hstrainer.architectures.interface import Batch, Design, Tensor

OPTIONS = {
    "signals": ("both", "ecg", "pcg"),
    "branches": ("both", "features", "deep"),
    "selection": ("on", "off"),
    "start": ("scratch", "pretrained"),
}

SELECTED = 92
_FEATURES = "dual_features"
_CHANNELS = {"both": slice(0, 5), "ecg": slice(0, 1), "pcg": slice(1, 5)}


@dataclass(frozen=True)
class Sizes:
    channels: str
    filters: int
    blocks: int
    convolutions: tuple[tuple[int, int], ...]  # Each one's kernel and stride, in a block.


SIZES = {
    "paper": Sizes("dual_signals", 32, 10, ((16, 1), (16, 1), (64, 2))),
    "edge": Sizes("dual_envelopes", 12, 3, ((10, 5), (5, 1))),
}


def design(preset: str, options: Mapping[str, str]) -> Design:
    if options.get("start") == "pretrained":
        if (preset, options["branches"], options["selection"]) != ("edge", "both", "on"):
            raise UserError("start=pretrained has fixed branches: it takes only the option signals")
        return pretrained_design(options["signals"])
    sizes, edge = SIZES[preset], preset == "edge"
    inputs = {"features": (_FEATURES,), "deep": (sizes.channels,)}
    return Design(
        inputs=inputs.get(options["branches"], (_FEATURES, sizes.channels)),
        body=partial(_body, sizes=sizes, channels=_CHANNELS[options["signals"]]),
        window=dual.WINDOW,
        epochs=12 if edge else 50,
        batch_size=32,
        learning_rate=3e-3 if edge else 1e-3,
        weight_decay=0.05,
        select=partial(_select, options=options),
        jitter=_rotate if edge else None,
    )


def gain_ratios(values: NDArray[np.floating], targets: NDArray[np.int64]) -> NDArray[np.float64]:
    """Equations 14 to 17 for each column, cut in two where that gains the most, as C4.5 does."""
    count = len(targets)
    member = np.eye(targets.max() + 1)[targets]
    total = member.sum(axis=0)
    share = np.arange(1, count) / count  # Of the rows that lie under each cut.

    def entropy(counts: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.asarray(entr(counts / counts.sum(axis=-1, keepdims=True)).sum(axis=-1))

    ratios = []
    for column in values.T:
        order = np.argsort(column)
        under = np.cumsum(member[order], axis=0)[:-1]
        gains = entropy(total) - share * entropy(under) - (1 - share) * entropy(total - under)
        gains[np.diff(column[order]) == 0] = 0  # No cut can part equal values.
        best = gains.argmax()
        ratios.append(gains[best] / (entr(share[best]) + entr(1 - share[best])))
    return np.array(ratios)


def _select(
    _input: str,
    names: Sequence[str],
    values: NDArray[np.float32],
    targets: NDArray[np.int64],
    options: Mapping[str, str],
) -> list[int]:
    """One spectrum value for each state leaves 157 features, of which the best 92 are kept."""
    prefix = "" if options["signals"] == "both" else options["signals"]
    kept = [name for name in names if name.startswith(prefix)]
    if options["selection"] == "on":
        merit = dict(zip(names, gain_ratios(values, targets), strict=True))
        beaten = {n for state in SPECTRUM_NAMES for n in sorted(state, key=merit.__getitem__)[:-1]}
        kept = sorted((n for n in kept if n not in beaten), key=lambda n: -merit[n])[:SELECTED]
    return [names.index(name) for name in kept]


def _body(inputs: dict[str, Tensor], sizes: Sizes, channels: slice) -> Tensor:
    parts = [dense_branch(inputs[_FEATURES])] if _FEATURES in inputs else []
    if sizes.channels in inputs:
        parts.append(_deep(inputs[sizes.channels][:, :, channels], sizes))
    return joined(parts)


def _deep(x: Tensor, sizes: Sizes) -> Tensor:
    for _ in range(sizes.blocks):
        for kernel, stride in sizes.convolutions:
            x = convolution(x, sizes.filters, kernel, stride)
        x = layers.Dropout(0.2)(x)
    # Conversion is the only time that the batch is fixed.
    return attended_gru(x, unroll=x.shape[0] is not None)


def _rotate(batch: Batch, rng: np.random.Generator) -> Batch:
    """Where a window starts means nothing, and the strides would otherwise learn it."""
    return {
        name: values if name == _FEATURES else np.roll(values, rng.integers(values.shape[1]), 1)
        for name, values in batch.items()
    }

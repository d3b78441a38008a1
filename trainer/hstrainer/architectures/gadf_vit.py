"""Two CNN-ViT branches, for the sound and its picture: Xiong et al., figure 5 and Tables 1 and 2.

The tables' titles are swapped: the 3x3 kernels belong to the picture. The paper gives no picture
size, heads or MLP width, so `paper` takes 224 pixels, 32 channels a head and four times the width.

| Option | Chooses |
|---|---|
| `picture` | The Gramian angular difference field, one of Table 6's alternatives, or none |
| `sound` | The waveform as it is, or `whitened` for windows of a whole recording, as is bundled |
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from keras import layers, ops

from hsagent.analysis.inputs import gadf
from hstrainer.architectures.interface import Batch, Design, Tensor

OPTIONS = {"picture": (*gadf.PICTURES, "none"), "sound": ("waveform", "whitened")}

_SOUND, _WHITENED = "gadf_signal", "gadf_whitened"


class Module(NamedTuple):
    filters: int
    kernel: int
    stride: int
    pool: int
    pool_stride: int


@dataclass(frozen=True)
class Branch:
    modules: tuple[Module, Module, Module]
    blocks: int
    head_width: int = 32
    expansion: int = 4


SOUND_BRANCHES = {
    "paper": Branch((Module(32, 3, 2, 3, 2), Module(64, 3, 2, 2, 2), Module(128, 3, 2, 2, 2)), 6),
    "edge": Branch(
        (Module(16, 32, 4, 4, 4), Module(32, 7, 2, 2, 2), Module(48, 7, 1, 3, 3)), 2, 16, 2
    ),
}
PICTURE_BRANCHES = {
    "paper": Branch((Module(64, 3, 2, 2, 2), Module(128, 3, 2, 2, 2), Module(256, 3, 2, 2, 2)), 6),
    "edge": Branch(
        (Module(8, 3, 2, 2, 2), Module(16, 3, 1, 2, 2), Module(16, 3, 1, 2, 2)), 1, 8, 2
    ),
}


def design(preset: str, options: Mapping[str, str]) -> Design:
    edge, kind = preset == "edge", options["picture"]
    side = min(gadf.SIDES) if edge else max(gadf.SIDES)
    whitened = options["sound"] == "whitened"
    branches = {_WHITENED if whitened else _SOUND: SOUND_BRANCHES[preset]}
    if kind != "none":
        branches[f"gadf_{kind}_{side}"] = PICTURE_BRANCHES[preset]
    return Design(
        inputs=tuple(branches),
        body=partial(_body, branches=branches),
        window=replace(gadf.WINDOW, hop_s=gadf.WINDOW.length_s) if whitened else gadf.WINDOW,
        usable_only=whitened,
        epochs=25 if edge else 5,
        batch_size=32 if edge else 8,
        learning_rate=4e-3 if edge else 1e-3,
        jitter=partial(_rotate, kind=kind) if edge else None,
    )


def _body(inputs: dict[str, Tensor], branches: Mapping[str, Branch]) -> Tensor:
    summaries = [_branch(inputs[name], branch) for name, branch in branches.items()]
    joined = layers.Concatenate()(summaries) if len(summaries) > 1 else summaries[0]
    hidden = layers.Dense(joined.shape[-1])(layers.Dropout(0.1)(joined))
    return layers.Dropout(0.1)(layers.LeakyReLU(0.1)(hidden))


def _branch(x: Tensor, branch: Branch) -> Tensor:
    flat = len(x.shape) == 3
    convolution = layers.Conv1D if flat else layers.Conv2D
    pooling = layers.MaxPooling1D if flat else layers.MaxPooling2D
    for module in branch.modules:
        x = convolution(module.filters, module.kernel, module.stride, "same", use_bias=False)(x)
        x = layers.LeakyReLU(0.1)(simam(layers.BatchNormalization(momentum=0.9)(x)))
        x = pooling(module.pool, module.pool_stride)(x)
    x = _Positions()(layers.Reshape((-1, x.shape[-1]))(x))
    for _ in range(branch.blocks):
        x = _transformer_block(x, branch)
    return layers.GlobalAveragePooling1D()(layers.LayerNormalization()(x))


def simam(x: Tensor) -> Tensor:
    """Weights each value by how far it stands out from its channel (Yang et al. 2021)."""
    axes = tuple(range(1, len(x.shape) - 1))
    count = int(np.prod(x.shape[1:-1]))
    centred = x - ops.mean(x, axes, keepdims=True)
    variance = ops.mean(centred * centred, axes, keepdims=True) * (count / (count - 1))
    # No division: in int8 a quiet channel's variance rounds to zero, and LiteRT's DIV then fails.
    scores = centred * ops.rsqrt(variance + 1e-4)
    return x * ops.sigmoid(scores * scores * 0.25 + 0.5)


class _Positions(layers.Layer):
    def build(self, shape: tuple[int, ...]) -> None:
        self.embedding = self.add_weight(shape=shape[1:], initializer="random_normal")

    def call(self, tokens: Tensor) -> Tensor:
        return tokens + self.embedding


def _transformer_block(x: Tensor, branch: Branch) -> Tensor:
    width = x.shape[-1]
    y = layers.LayerNormalization()(x)
    x = x + layers.MultiHeadAttention(width // branch.head_width, branch.head_width)(y, y)
    y = layers.Dense(branch.expansion * width, "gelu")(layers.LayerNormalization()(x))
    return x + layers.Dense(width)(layers.Dropout(0.1)(y))


def _rotate(batch: Batch, rng: np.random.Generator, kind: str) -> Batch:
    """Clips are often cut at S1, but a live window starts anywhere in the cycle."""
    shares = rng.random(len(next(iter(batch.values()))))
    rotated = {}
    for name, values in batch.items():
        # Both axes of a field are time; a spectrogram's first is frequency.
        axes = (0,) if name in (_SOUND, _WHITENED) else (0, 1) if kind in ("gadf", "mtf") else (1,)
        shifts = (shares * values.shape[1]).astype(int)
        rotated[name] = np.stack([np.roll(v, n, axes) for v, n in zip(values, shifts, strict=True)])
    return rotated

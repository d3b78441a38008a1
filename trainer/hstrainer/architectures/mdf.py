"""Inception blocks with CAIM, fused with hand-made features: Dai et al. 2024, figures 4 to 6.

`paper` takes the waveform, with the published kernels; the paper gives no widths or depth, so
those are InceptionTime's. `edge` has the same structure, at a size that two cores can train.

| Option | Chooses |
|---|---|
| `sound` | For `edge`: band envelopes, the `waveform`, or the waveform `whitened`, as is bundled |
| `features`, `family` | The hand-made features, and one family of them alone |
| `profile` | With envelopes, whether their profile over the cycle is fused too |
| `eca`, `inverted_residual`, `dropout` | The two halves of CAIM, and dropout, for the ablations |
| `head` | An MLP for each branch as in the paper, or a `linear` one for few patients |
| `trunk` | Whether a pretrained network's blocks go on learning, or are `frozen` |
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import keras
import numpy as np
from keras import layers, ops

from hsagent.analysis.inputs import bands, find_input
from hsagent.analysis.inputs.fusion import FAMILIES, family_columns
from hsagent.analysis.records import WindowSpec
from hsagent.errors import UserError
from hstrainer.architectures.interface import Batch, Design, Tensor

OPTIONS = {
    "features": ("mdf", "mmdf", "mfcc", "none"),
    "family": ("all", *FAMILIES),
    "profile": ("on", "off"),
    "head": ("mlp", "linear"),
    "dropout": ("on", "off"),
    "eca": ("on", "off"),
    "inverted_residual": ("on", "off"),
    "sound": ("preset", "waveform", "whitened"),
    "trunk": ("learnt", "frozen"),
}


@dataclass(frozen=True)
class Sizes:
    sound: str
    kernels: tuple[int, int, int]
    filters: int  # In each of a block's four branches.
    pools: tuple[int, ...]  # How much each block shortens the sequence first.
    width: int  # To which the deep and the hand-made features are both brought.
    depthwise: bool  # CAIM's kernel-3 convolution, as in MobileNetV2. Equation 11 has a full one.
    strided: bool = False  # Whether the blocks' convolutions shorten it, and not pooling.
    block_dropout: float = 0.1
    # Under 1, it slows the hand-made features' learning. They fit a few hundred people sooner than
    # the blocks do, which then have little left to learn from.
    feature_scale: float = 1.0


SIZES = {
    "paper": Sizes("fusion_waveform", (40, 20, 10), 32, (1,) * 6, 128, depthwise=False),
    "edge": Sizes("bands_envelopes", (6, 4, 2), 6, (1, 2, 2), 32, depthwise=True),
}
_STRIDED = Sizes("fusion_waveform", (40, 20, 10), 8, (8, 4, 2, 2, 1, 1), 32, True, strided=True)
_WHITENED = replace(_STRIDED, sound="fusion_whitened", block_dropout=0, feature_scale=0.1)


def design(preset: str, options: Mapping[str, str]) -> Design:
    sizes, family = SIZES[preset], options["family"]
    features = () if options["features"] == "none" else (f"fusion_{options['features']}",)
    names = [name for source in features for name in find_input(source).feature_names]
    if family != "all" and not family_columns(names, family):
        raise UserError(f"features={options['features']} has no {family} features")

    def select(source: str, names: Sequence[str], *_: object) -> Sequence[int]:
        return family_columns(names, family) if source in features else range(len(names))

    edge = preset == "edge"
    if edge:
        sizes = {"preset": sizes, "waveform": _STRIDED, "whitened": _WHITENED}[options["sound"]]
    envelopes = sizes.sound == "bands_envelopes"
    profile = ("bands_profile",) if envelopes and options["profile"] == "on" else ()
    found = Design(
        inputs=(sizes.sound, *features, *profile),
        body=partial(_body, sizes=sizes, options=options),
        epochs=8 if edge else 50,
        batch_size=64 if envelopes else 32 if edge else 8,
        learning_rate=4e-3 if edge else 1e-3,
        weight_decay=0.05,
        copies=2,
        select=None if family == "all" else select,
        jitter=_jitter
        if envelopes
        else partial(_jitter_waveform, name=sizes.sound)
        if edge
        else None,
    )
    if sizes is _WHITENED:  # Windows that don't overlap halve its cost in the kiosk.
        found = replace(found, window=WindowSpec(hop_s=5.0), usable_only=True)
    if options["trunk"] == "frozen":
        # With few patients, each further step from the trunk's own score costs more than it gains.
        found = replace(found, epochs=1, fewest_steps=40, learning_rate=4e-4, needs_pretrained=True)
    return found


def _body(inputs: dict[str, Tensor], sizes: Sizes, options: Mapping[str, str]) -> Tensor:
    def dropout(x: Tensor, rate: float) -> Tensor:
        return layers.Dropout(rate)(x) if rate and options["dropout"] == "on" else x

    x = sound = inputs.pop(sizes.sound)
    if sizes.sound == "bands_envelopes":
        x = _stem(x, 4 * sizes.filters)
    residual = x
    for number, pool in enumerate(sizes.pools, start=1):
        stride = pool if sizes.strided else 1
        if pool > 1:
            shortened = layers.MaxPooling1D(pool, padding="same" if sizes.strided else "valid")
            x, residual = x if sizes.strided else shortened(x), shortened(residual)
        x = _caim(dropout(_inception(x, sizes, stride), sizes.block_dropout), sizes, options)
        if number % 3 == 0:
            shortcut = _normalised(_convolved(residual, x.shape[-1], 1))
            x = residual = layers.ReLU()(layers.Add()([x, shortcut]))
    deep = layers.GlobalAveragePooling1D()(x)
    if options["trunk"] == "frozen":
        keras.Model(sound, deep).trainable = False
    parts = [deep, *(dropout(features, 0.3) for features in inputs.values())]
    if options["head"] == "linear":
        # For a dozen patients, whom the deep branch would learn by heart. A small scale holds a
        # branch back, as a penalty on its weights would.
        mapped = [layers.Rescaling(0.03 if part is deep else 0.25)(part) for part in parts]
        return layers.Concatenate()(mapped) if len(mapped) > 1 else mapped[0]
    if sizes.feature_scale != 1:
        parts[1:] = [layers.Rescaling(sizes.feature_scale)(part) for part in parts[1:]]
    mapped = [layers.Dense(sizes.width, activation="relu")(part) for part in parts]
    return dropout(layers.Concatenate()(mapped) if len(mapped) > 1 else mapped[0], 0.2)


def _stem(envelopes: Tensor, channels: int) -> Tensor:
    """Takes away each band's mean level, and with it the stethoscope's frequency response."""
    levels, states = envelopes[..., : bands.BANDS], envelopes[..., bands.BANDS :]
    x = ops.concatenate([levels - ops.mean(levels, axis=1, keepdims=True), states], axis=-1)
    x = layers.Conv1D(channels, 6, strides=4, use_bias=False)(x)
    return layers.ReLU()(_normalised(x))


def _inception(x: Tensor, sizes: Sizes, stride: int) -> Tensor:
    narrow = (
        _convolved(x, sizes.filters * (2 if sizes.depthwise else 1), 1) if x.shape[-1] > 1 else x
    )
    branches = [_convolved(narrow, sizes.filters, kernel, stride) for kernel in sizes.kernels]
    branches.append(
        _convolved(layers.MaxPooling1D(max(3, stride), stride, "same")(x), sizes.filters, 1)
    )
    return layers.ReLU()(_normalised(layers.Concatenate()(branches)))


def _caim(x: Tensor, sizes: Sizes, options: Mapping[str, str]) -> Tensor:
    """The channel attention inversion module, equations 8 to 15."""
    attend = _eca if options["eca"] == "on" else lambda unchanged: unchanged
    if options["inverted_residual"] == "off":
        return attend(x)
    channels = x.shape[-1]
    y = layers.ReLU(6.0)(_normalised(_convolved(x, 2 * channels, 1)))
    if sizes.depthwise:
        y = layers.DepthwiseConv1D(3, padding="same", use_bias=False)(y)
    else:
        y = _convolved(y, 2 * channels, 3)
    y = attend(layers.ReLU(6.0)(_normalised(y)))
    return layers.Add()([x, _normalised(_convolved(y, channels, 1))])


def _eca(x: Tensor) -> Tensor:
    channels = x.shape[-1]
    kernel = int((math.log2(channels) + 1) / 2) | 1
    means = layers.Reshape((channels, 1))(layers.GlobalAveragePooling1D()(x))
    weights = layers.Activation("sigmoid")(_convolved(means, 1, kernel))
    return layers.Multiply()([x, layers.Reshape((1, channels))(weights)])


def _convolved(x: Tensor, filters: int, kernel: int, stride: int = 1) -> Tensor:
    return layers.Conv1D(filters, kernel, stride, padding="same", use_bias=False)(x)


def _normalised(x: Tensor) -> Tensor:
    return layers.BatchNormalization(momentum=0.9)(x)


def _jitter(batch: Batch, rng: np.random.Generator) -> Batch:
    """Hides parts of each example, so that no one band, beat or segmentation is relied on."""
    envelopes = batch["bands_envelopes"]
    count = len(envelopes)
    levels, states = envelopes[..., : bands.BANDS], envelopes[..., bands.BANDS :]
    contrast = rng.uniform(0.85, 1.15, (count, 1, 1)) * rng.uniform(
        0.9, 1.1, (count, 1, bands.BANDS)
    )
    levels *= (contrast * (rng.random((count, 1, bands.BANDS)) > 0.08)).astype(np.float32)
    states *= rng.random((count, 1, 1)) > 0.15
    varied = {"bands_envelopes": np.roll(envelopes, rng.integers(bands.STEPS), axis=1)}
    return _with_features(varied, batch, rng)


def _jitter_waveform(batch: Batch, rng: np.random.Generator, name: str) -> Batch:
    sound = batch[name]
    gains = rng.choice([-1, 1], (len(sound), 1, 1)) * rng.uniform(0.8, 1.25, (len(sound), 1, 1))
    moved = np.roll(sound, rng.integers(sound.shape[1]), axis=1) * gains.astype(np.float32)
    return _with_features({name: moved}, batch, rng)


def _with_features(varied: Batch, batch: Batch, rng: np.random.Generator) -> Batch:
    for name in sorted(batch.keys() - varied.keys()):
        noisy = batch[name] + 0.3 * rng.standard_normal(batch[name].shape, np.float32)
        varied[name] = noisy * (rng.random((len(noisy), 1)) > 0.3)
    return varied

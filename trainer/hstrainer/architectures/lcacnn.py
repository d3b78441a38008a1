"""Convolutions, mixed pooling and coordinate attention: Wang et al. 2023, section 2.5.

The paper's text gives no widths, so `paper` doubles from 32.

| Option | Chooses |
|---|---|
| `map` | The paper's fused map, or its mel or envelope map alone |
| `attention` | Coordinate attention, or one that the paper compares it with |
| `levels` | The map as it is, or `centred` on each band's mean, to drop the device's response |
| `filters` | The preset's, or `wide`, as is bundled |
| `pooling` | Whether a map is the median of a window's cycles, or of the whole `recording`'s |
"""

from collections.abc import Callable, Mapping
from functools import partial

import keras
from keras import layers, ops

from hsagent.analysis.records import WHOLE_RECORDING, WindowSpec
from hstrainer.architectures.interface import Design, Tensor

OPTIONS = {
    "map": ("fused", "mel", "envelope"),
    "attention": ("coordinate", "none", "se", "cbam"),
    "levels": ("absolute", "centred"),
    "filters": ("preset", "wide"),
    "pooling": ("window", "recording"),
}

Convolutions = tuple[tuple[int, int, int], ...]  # Each module's filters, kernel and stride.
SIZES: dict[str, Convolutions] = {
    "paper": ((32, 3, 1), (64, 3, 1), (128, 3, 1), (256, 3, 1)),
    "edge": ((12, 4, 2), (24, 3, 1), (32, 3, 1), (48, 3, 1)),
}
_WIDE = ((24, 4, 2), (48, 3, 1), (64, 3, 1), (64, 3, 1))


def design(preset: str, options: Mapping[str, str]) -> Design:
    edge, pooled = preset == "edge", options["pooling"] == "recording"
    return Design(
        inputs=(f"lcacnn_{options['map']}" + "_centred" * (options["levels"] == "centred"),),
        body=partial(
            _body,
            sizes=_WIDE if options["filters"] == "wide" else SIZES[preset],
            attend=_ATTENTIONS[options["attention"]],
        ),
        window=WHOLE_RECORDING if pooled else WindowSpec(),
        fewest_steps=150 if pooled else 4,  # A recording then gives only one example.
        usable_only=pooled,
        epochs=10 if edge else 100,
        batch_size=64,
        learning_rate=5e-3 if edge else 1e-3,
        weight_decay=0.05 if edge else 0.0,
    )


def _body(
    inputs: dict[str, Tensor], sizes: Convolutions, attend: Callable[[Tensor], Tensor]
) -> Tensor:
    (x,) = inputs.values()
    for number, (filters, kernel, stride) in enumerate(sizes):
        convolution = layers.Conv2D if number < 2 else layers.SeparableConv2D
        x = convolution(filters, kernel, stride, "same", use_bias=False)(x)
        x = attend(MixedPooling()(layers.ReLU()(_normalised(x))))
    return layers.Dropout(0.3)(layers.Flatten()(x))


class MixedPooling(layers.Layer):
    """Each channel takes the maximum or the mean at random in training, and half of each after."""

    def __init__(self) -> None:
        super().__init__()
        self.seed_generator = keras.random.SeedGenerator()

    def call(self, x: Tensor, training: bool = False) -> Tensor:
        highest = ops.max_pool(x, 2, 2)
        if not training:
            # Half the mean, as a convolution: XNNPACK takes no int8 average pool.
            eighths = ops.full((2, 2, x.shape[-1], 1), 0.125)
            return highest * 0.5 + ops.depthwise_conv(x, eighths, strides=2)
        mean = ops.average_pool(x, 2, 2)
        shape = (ops.shape(x)[0], 1, 1, x.shape[-1])
        chosen = ops.round(keras.random.uniform(shape, seed=self.seed_generator))
        return mean + chosen * (highest - mean)


def _coordinate(x: Tensor) -> Tensor:
    """Hou et al. 2021: a weight for each channel at each frequency, and one at each time."""
    _, height, width, channels = x.shape
    strips = ops.concatenate([ops.mean(x, axis=2), ops.mean(x, axis=1)], axis=1)
    shared = layers.ReLU()(_normalised(layers.Dense(_narrow(channels), use_bias=False)(strips)))
    rows = layers.Dense(channels, "sigmoid")(shared[:, :height])
    columns = layers.Dense(channels, "sigmoid")(shared[:, height:])
    x = x * layers.Reshape((height, 1, channels))(rows)
    return x * layers.Reshape((1, width, channels))(columns)


def _squeeze_and_excite(x: Tensor) -> Tensor:
    channels = x.shape[-1]
    squeezed = layers.Dense(_narrow(channels), "relu")(ops.mean(x, (1, 2), keepdims=True))
    return x * layers.Dense(channels, "sigmoid")(squeezed)


def _cbam(x: Tensor) -> Tensor:
    """Woo et al. 2018: channels first, then places, each from both the mean and the maximum."""
    channels = x.shape[-1]
    squeeze, excite = layers.Dense(_narrow(channels), "relu"), layers.Dense(channels)
    mean, highest = (excite(squeeze(of(x, (1, 2), keepdims=True))) for of in (ops.mean, ops.max))
    x = x * ops.sigmoid(mean + highest)
    places = ops.concatenate([of(x, 3, keepdims=True) for of in (ops.mean, ops.max)], axis=3)
    return x * layers.Conv2D(1, 7, padding="same", activation="sigmoid")(places)


_ATTENTIONS: dict[str, Callable[[Tensor], Tensor]] = {
    "coordinate": _coordinate,
    "none": lambda x: x,
    "se": _squeeze_and_excite,
    "cbam": _cbam,
}


def _narrow(channels: int) -> int:
    return max(8, channels // 16)


def _normalised(x: Tensor) -> Tensor:
    return layers.BatchNormalization(momentum=0.9)(x)

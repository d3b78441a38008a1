"""A small network over the typical beat, which can be fused with Dai et al.'s hand-made features.

With `features`, the trunk's last layer and the features meet in the output layer. That is all that
a few dozen patients can teach, so start from a trained trunk and keep it frozen.

| Option | Chooses |
|---|---|
| `features` | No hand-made features, or Dai et al.'s `mdf` or `mmdf` |
| `trunk` | Whether it is `learnt`, or `frozen` so that only the output layer trains, gently |
| `nuisance` | Whether each batch is varied as other stethoscopes and chests would vary it |
"""

from collections.abc import Mapping
from functools import partial

import numpy as np
from keras import layers

from hsagent.analysis.records import WHOLE_RECORDING, WindowSpec
from hstrainer.architectures.interface import Batch, Design, Tensor
from hstrainer.augmentation.nuisance import add_nuisance

OPTIONS = {
    "features": ("none", "mdf", "mmdf"),
    "trunk": ("learnt", "frozen"),
    "nuisance": ("on", "off"),
}

_INPUT = "beat_profile"
# Kernel and stride over phases and bands, and channels.
_CONVOLUTIONS = (((4, 3), (2, 2), 16), ((4, 3), (2, 1), 24), ((3, 3), (1, 2), 32))
_WIDTH = 32


def design(preset: str, options: Mapping[str, str]) -> Design:
    """No paper gives this network's sizes, so the presets are the same."""
    features = () if options["features"] == "none" else (f"fusion_{options['features']}",)
    frozen = options["trunk"] == "frozen"
    return Design(
        inputs=(_INPUT, *features),
        body=partial(_body, frozen=frozen),
        # The hand-made features are of five seconds, as in the paper.
        window=WindowSpec(hop_s=5.0) if features else WHOLE_RECORDING,
        epochs=1 if frozen else 6,
        # With few patients, each further step from the trunk's own score costs more than it gains.
        learning_rate=4e-4 if frozen else 4e-3,
        weight_decay=0.05,
        jitter=partial(_jitter, nuisance=options["nuisance"] == "on"),
        fewest_steps=40 if frozen else 250,
        usable_only=True,
        # A murmur added to a batch would be in the beat and not in the features.
        takes_murmurs=not features,
        needs_pretrained=frozen,
    )


def _body(inputs: dict[str, Tensor], frozen: bool) -> Tensor:
    x, learns = inputs.pop(_INPUT), not frozen
    for kernel, strides, channels in _CONVOLUTIONS:
        x = layers.Conv2D(channels, kernel, strides, "same", use_bias=False, trainable=learns)(x)
        x = layers.ReLU()(layers.BatchNormalization(momentum=0.9, trainable=learns)(x))
    # When a sound comes matters more than its pitch, which each stethoscope colours.
    x = layers.Flatten()(layers.MaxPooling2D((1, x.shape[2]))(x))
    x = layers.Dropout(0.2)(x) if learns else x
    x = layers.Dense(_WIDTH, activation="relu", trainable=learns)(x)
    return layers.Concatenate()([x, *inputs.values()]) if inputs else x


def _jitter(batch: Batch, rng: np.random.Generator, nuisance: bool) -> Batch:
    varied = {_INPUT: batch[_INPUT]}
    if nuisance:  # On a third only, since most are copies that have been altered already.
        count = -(-len(batch[_INPUT]) // 3)
        varied[_INPUT][:count] = add_nuisance(batch[_INPUT][:count], rng)
    for name in batch.keys() - varied.keys():
        varied[name] = batch[name] + 0.3 * rng.standard_normal(batch[name].shape, np.float32)
    return varied

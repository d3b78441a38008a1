"""The parts of Li et al.'s network (figure 1), which `dual` and `ecg` share."""

from collections.abc import Sequence

from keras import layers, ops

from hstrainer.architectures.interface import Tensor


def dense_branch(features: Tensor) -> Tensor:
    """Two layers, of 32 and 64 units."""
    x = features
    for units in (32, 64):
        x = layers.LeakyReLU(0.1)(layers.Dense(units)(layers.Dropout(0.3)(x)))
    return x


def convolution(x: Tensor, filters: int, kernel: int, stride: int) -> Tensor:
    x = layers.Conv1D(filters, kernel, stride, "same", use_bias=False)(x)
    return layers.LeakyReLU(0.1)(layers.BatchNormalization(momentum=0.9)(x))


def attended_gru(x: Tensor, unroll: bool) -> Tensor:
    """A bidirectional GRU's steps, summed by attention. The int8 converter needs it unrolled."""
    recurrent = layers.GRU(12, return_sequences=True, unroll=unroll)
    steps = layers.Dropout(0.2)(layers.Bidirectional(recurrent)(x))
    merits = layers.Dense(1, use_bias=False)(layers.Dense(steps.shape[-1], "tanh")(steps))
    weights = ops.softmax(layers.Flatten()(merits))
    return ops.sum(steps * layers.Reshape((-1, 1))(weights), axis=1)


def joined(parts: Sequence[Tensor]) -> Tensor:
    return layers.Concatenate()(list(parts)) if len(parts) > 1 else parts[0]

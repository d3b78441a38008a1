"""The ECG branch of Li et al.'s network, which needs one lead and no sound.

Li et al., "Dual-input neural network integrating feature extraction and deep learning for coronary
artery disease detection using electrocardiogram and phonocardiogram", IEEE Access 7, 2019: the 81
ECG features in a dense branch, beside a CNN, a bidirectional GRU and attention. The CNN here takes
the median beat at 100 Hz, where the paper's takes 15 s at 1000 Hz, and the presets are the same.
For the paper's sizes, use `dual` with `signals=ecg`.

Options:
    branches: `both`, or only the `features`, or only the `deep` one.
"""

from collections.abc import Mapping

import numpy as np
from keras import layers

from hsagent.analysis.inputs import ecg
from hstrainer.architectures._dual_layers import attended_gru, convolution, dense_branch, joined
from hstrainer.architectures.interface import Batch, Design, Tensor
from hstrainer.augmentation.ecg_copies import varied_beats

OPTIONS = {"branches": ("both", "features", "deep")}

_BEAT, _FEATURES = "ecg_beat", "ecg_features"
_INPUTS = {"both": (_BEAT, _FEATURES), "features": (_FEATURES,), "deep": (_BEAT,)}
_CONVOLUTIONS = ((16, 7, 1), (24, 5, 2), (32, 5, 2), (32, 5, 2))  # Filters, kernel and stride.
_FEATURE_NOISE = 0.7  # Standard deviations.


def design(preset: str, options: Mapping[str, str]) -> Design:
    return Design(
        inputs=_INPUTS[options["branches"]],
        body=_body,
        window=ecg.WINDOW,
        epochs=6,
        learning_rate=4e-3,
        weight_decay=0.05,
        copies=6,
        jitter=_jitter,
        fewest_steps=100,
    )


def _body(inputs: dict[str, Tensor]) -> Tensor:
    parts = [dense_branch(inputs[_FEATURES])] if _FEATURES in inputs else []
    if _BEAT in inputs:
        x = inputs[_BEAT]
        for sizes in _CONVOLUTIONS:
            x = convolution(x, *sizes)
        parts.append(attended_gru(layers.Dropout(0.2)(x), unroll=True))
    return joined(parts)


def _jitter(batch: Batch, rng: np.random.Generator) -> Batch:
    return {
        name: varied_beats(values, rng)
        if name == _BEAT
        else values + _FEATURE_NOISE * rng.standard_normal(values.shape, np.float32)
        for name, values in batch.items()
    }

"""`dual` joined from two trained networks: the bundled `trunk` for sound, and `ischaemia` for ECG.

Both stay frozen, since a few dozen people can teach only the output layer. That starts from the
trunk's murmur score, and takes small steps on the ECG branch's last layer and the median beat.
"""

from functools import partial

import keras
from keras import layers, ops

from hsagent.analysis.inputs import dual
from hstrainer.architectures._dual_layers import joined
from hstrainer.architectures.interface import Design, Tensor, find_design

_SOUND, _ECG = "trunk", "ischaemia"
_BRANCHES = {"both": (_SOUND, _ECG), "pcg": (_SOUND,), "ecg": (_ECG,)}
_ARCHITECTURES = {_SOUND: "beat", _ECG: "ecg"}
_TRUNK_OUTPUTS = 3  # The murmur, its timing and its loudness.
_CLIP_DEVIATIONS = 4.0  # All that reaches the output layer shares one int8 scale.


def pretrained_design(signals: str) -> Design:
    branches = {name: find_design(_ARCHITECTURES[name], "edge", {}) for name in _BRANCHES[signals]}
    return Design(
        inputs=tuple(name for branch in branches.values() for name in branch.inputs),
        body=partial(_body, branches=branches),
        window=dual.WINDOW,
        epochs=1,
        learning_rate=5e-4,
        fewest_steps=60,
        usable_only=True,
        branches=tuple(branches),
        output_start=(1.0,) if _SOUND in branches else (),
    )


def _body(inputs: dict[str, Tensor], branches: dict[str, Design]) -> Tensor:
    parts = []
    if _SOUND in branches:
        parts.append(_frozen(_SOUND, branches[_SOUND], inputs, _TRUNK_OUTPUTS)[:, :1])
    if _ECG in branches:
        # The branch keeps only what speaks of ischaemia, and other disease may show elsewhere.
        parts += [_frozen(_ECG, branches[_ECG], inputs), layers.Flatten()(inputs["ecg_beat"])]
    scaled = layers.BatchNormalization(momentum=0.9, center=False, scale=False)(joined(parts))
    return ops.clip(scaled, -_CLIP_DEVIATIONS, _CLIP_DEVIATIONS)


def _frozen(name: str, design: Design, inputs: dict[str, Tensor], outputs: int = 0) -> Tensor:
    """A bundled network as one layer: as far as its last hidden layer, or with its `outputs`."""
    own = {key: keras.Input(batch_shape=inputs[key].shape, name=key) for key in design.inputs}
    last = design.body(dict(own))
    branch = keras.Model(own, layers.Dense(outputs)(last) if outputs else last, name=name)
    branch.trainable = False
    for layer in branch.layers:
        if isinstance(layer, layers.Dropout):
            layer.rate = 0.0
    return branch({key: inputs[key] for key in own})

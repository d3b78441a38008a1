"""Trains the emission network that `hsagent.analysis.segmenter.network` runs."""

from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any

import numpy as np

from hsagent.analysis.conditioning import Resampler
from hsagent.analysis.segmenter.envelopes import FRAME_HZ, NAMES
from hsagent.analysis.segmenter.network import DILATIONS, UNITS
from hsagent.analysis.segmenter.parameters import SegmenterParameters
from hsagent.errors import UserError
from hsbridge.files import read_recording
from hstrainer.analysis.durations import PERIODS, timing_of, usual_durations
from hstrainer.analysis.emission_excerpts import Heart, excerpts
from hstrainer.analysis.segment_matching import whole_cycles
from hstrainer.analysis.segmenter import labels_of
from hstrainer.augmentation.backgrounds import Background
from hstrainer.augmentation.mixing import Noises
from hstrainer.manifest.reading import Recording
from hstrainer.progress import shown

_BATCH = 24
_EXCERPTS_A_STEP = 3


def read_hearts(recordings: Iterable[Recording]) -> list[Heart]:
    hearts = []
    for recording in recordings:
        sound, cycles = read_recording(recording.path), whole_cycles(labels_of(recording))
        samples = np.nan_to_num(sound.samples.astype(float))
        cycles = cycles[cycles[:, 4] <= len(samples) / sound.rate_hz]
        if len(cycles) > 1:
            hearts.append(Heart(Resampler(sound.rate_hz).push(samples, last=True), cycles))
    if not hearts:
        raise UserError("no training row has a `segments` file with two whole labelled cycles")
    return hearts


def fit_network(
    hearts: Sequence[Heart], backgrounds: Sequence[Background], steps: int
) -> SegmenterParameters:
    rng = np.random.default_rng(0)
    count = _EXCERPTS_A_STEP * steps
    noises = Noises(backgrounds, count // 40 + 1, rng)
    mixed = shown(islice(excerpts(hearts, noises, rng), count), count, "Mixing")
    levels, states, heartbeat = (np.stack(column) for column in zip(*mixed, strict=True))
    *layers, last = _train(levels, states, heartbeat, steps)
    timings = [timing_of(heart.cycles * FRAME_HZ) for heart in hearts]
    shares = np.bincount(states[states >= 0], minlength=4) + 1
    return SegmenterParameters(
        weights=last[:-1].astype(float),
        biases=last[-1].astype(float),
        periods=PERIODS,
        durations=usual_durations(timings),
        log_priors=np.log(shares / shares.sum()),
        layers=tuple(layers),
        follows_fibrillation=True,
    )


def logits_of(levels: Any, layers: Sequence[Any]) -> Any:
    """For a batch, in TensorFlow: four states and the heartbeat, from the last of `layers`."""
    from hstrainer.backend import tf

    def convolve(units: Any, layer: Any, dilation: int) -> Any:
        # On a CPU this is several times quicker than a dilated Conv1D.
        padded = tf.pad(units, [[0, 0], [dilation, dilation], [0, 0]])
        taps = tf.concat([padded[:, : -2 * dilation], units, padded[:, 2 * dilation :]], axis=2)
        return tf.tensordot(taps, layer[:-1], 1) + layer[-1]

    units = convolve(levels, layers[0], DILATIONS[0])
    for layer, dilation in zip(layers[1:-1], DILATIONS[1:], strict=True):
        units += convolve(tf.nn.relu(units), layer, dilation)
    return tf.tensordot(tf.nn.relu(units), layers[-1][:-1], 1) + layers[-1][-1]


def _train(
    levels: np.ndarray, states: np.ndarray, heartbeat: np.ndarray, steps: int
) -> list[np.ndarray]:
    from hstrainer.backend import keras, tf

    rng = np.random.default_rng(0)
    residual = [(3 * UNITS, UNITS)] * (len(DILATIONS) - 1)
    layers = [
        keras.Variable(rng.normal(0, 0.7 / np.sqrt(rows), (rows + 1, columns)), dtype="float32")
        for rows, columns in [(3 * len(NAMES), UNITS), *residual, (UNITS, 5)]
    ]
    rate = keras.optimizers.schedules.CosineDecay(
        1e-4, steps - steps // 20, warmup_target=5e-3, warmup_steps=steps // 20
    )
    optimiser = keras.optimizers.AdamW(rate, weight_decay=0.03, global_clipnorm=1.0)
    optimiser.build(layers)

    def learn(levels: Any, states: Any, heartbeat: Any) -> None:
        with tf.GradientTape() as tape:
            logits = logits_of(levels, [layer.value for layer in layers])
            chances = tf.nn.log_softmax(logits[..., :4])
            wrong_state = -tf.reduce_sum(tf.one_hot(states, 4) * chances, axis=2)
            wrong_beat = tf.nn.sigmoid_cross_entropy_with_logits(heartbeat, logits[..., 4])
            loss = tf.reduce_mean(wrong_state + 0.5 * tf.where(heartbeat >= 0, wrong_beat, 0))
        optimiser.apply(tape.gradient(loss, [layer.value for layer in layers]), layers)

    step = tf.function(learn)
    for _ in shown(range(steps), steps, "Training"):
        rows = rng.integers(len(levels), size=_BATCH)
        # Devices that compress or expand loudness scale the logarithms.
        spread = rng.normal(0, 0.15, (_BATCH, 1, 1)) + rng.normal(0, 0.1, (_BATCH, 1, len(NAMES)))
        batch = levels[rows] * np.exp(spread).astype(np.float32)
        step(batch, states[rows].astype(np.int32), heartbeat[rows].astype(np.float32))
    return [layer.numpy() for layer in layers]

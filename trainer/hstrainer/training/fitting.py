"""Fits one network, with a checkpoint after every epoch.

The last epoch's weights are kept. Choosing the best epoch on a few dozen validation subjects would
choose luck, and spoil those subjects for setting the threshold.
"""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hsagent.errors import UserError
from hstrainer.architectures.interface import Batch, Design, Tensor
from hstrainer.backend import keras, tf
from hstrainer.progress import say, shown
from hstrainer.saving import load_arrays, save_arrays
from hstrainer.training.cache import Examples
from hstrainer.training.grading import GradedMurmurs

_WARM_UP_SHARE = 0.1
_LABEL_SMOOTHING = 0.04
_SETTLING_BATCHES = 30


@dataclass(frozen=True)
class TrainingRows:
    """What one network learns from."""

    examples: Examples
    targets: NDArray[np.int64]  # By recording.
    rows: NDArray[np.intp]
    chances: NDArray[np.float64]  # Of drawing each of `rows`.
    epochs: int
    seed: int


class Fitter:
    """Owns one network and its compiled steps, which take seconds to make and so are reused."""

    def __init__(
        self, network: keras.Model, design: Design, grading: GradedMurmurs | None = None
    ) -> None:
        self.network, self._design, self._grading = network, design, grading
        self._optimiser = keras.optimizers.AdamW(
            design.learning_rate, design.weight_decay, global_clipnorm=2.0
        )
        self._optimiser.exclude_from_weight_decay(var_names=["bias", "beta", "gamma"])
        self._optimiser.build(network.trainable_variables)
        self._state = [*network.variables, *self._optimiser.variables]
        self._dice = [v for v in network.variables if "seed_generator" in v.path]
        batch = {n: tf.TensorSpec(t.shape, tf.float32) for n, t in network.input.items()}
        targets = tf.TensorSpec(None, tf.float32) if grading else tf.TensorSpec([None], tf.int64)
        signature = [batch, targets, tf.TensorSpec([], tf.float32)]
        self._step = tf.function(self._learn, input_signature=signature, autograph=False)
        self._infer = tf.function(
            lambda tensors: network(tensors, training=False), [batch], autograph=False
        )

    def fit(
        self,
        lesson: TrainingRows,
        start: list[NDArray[np.float32]],
        checkpoint: Path,
        tag: str,
        name: str,
    ) -> None:
        """Fit from the weights `start`, or go on from a checkpoint that has this `tag`."""
        done = self._restore(checkpoint, tag)
        if done:
            say(f"{name}: resuming after epoch {done} of {lesson.epochs}")
        else:
            self.network.set_weights(start)
            for variable in self._optimiser.variables:
                variable.assign(np.zeros(variable.shape, variable.dtype))
        size = self._design.batch_size
        steps = max(
            self._design.fewest_steps, int(lesson.examples.clean[lesson.rows].sum()) // size
        )
        for epoch in range(done, lesson.epochs):
            # Everything random in an epoch comes from here, so resuming changes nothing.
            rng = np.random.default_rng([lesson.seed, epoch])
            for dice in self._dice:
                dice.assign(rng.integers(2**31, size=2).astype(dice.dtype))
            draws = rng.choice(lesson.rows, (steps, size), p=lesson.chances)
            title, losses = f"{name}: epoch {epoch + 1} of {lesson.epochs}", []
            for step, rows in enumerate(shown(draws, steps, title)):
                share = (epoch * steps + step + 0.5) / (lesson.epochs * steps)
                rate = np.float32(self._design.learning_rate * _schedule(share))
                losses.append(float(self._step(*self._varied(lesson, rows, rng), rate)))
            if not np.isfinite(losses).all():
                raise UserError(f"{title}: training diverged. Try another --seed.")
            if epoch + 1 == lesson.epochs and lesson.epochs * steps < 500:
                self._settle(lesson, rng)
            say(f"{title}, loss {np.mean(losses):.3f}")
            state = [np.array(epoch + 1.0), *(variable.numpy() for variable in self._state)]
            save_arrays(checkpoint, tag, state)

    def logits(self, examples: Examples, rows: NDArray[np.intp]) -> NDArray[np.float32]:
        pieces = np.array_split(rows, math.ceil(len(rows) / self._design.batch_size))
        return np.concatenate([self._infer(examples.batch(piece)).numpy() for piece in pieces])

    def _varied(
        self, lesson: TrainingRows, rows: NDArray[np.intp], rng: np.random.Generator
    ) -> tuple[Batch, NDArray[np.generic]]:
        batch, owners = lesson.examples.batch(rows), lesson.examples.owner[rows]
        targets: NDArray[np.generic] = lesson.targets[owners]
        if self._grading:
            assert lesson.examples.murmurs is not None
            batch, targets = self._grading.graded(batch, owners, lesson.examples.murmurs[rows], rng)
        return self._design.jitter(batch, rng) if self._design.jitter else batch, targets

    def _settle(self, lesson: TrainingRows, rng: np.random.Generator) -> None:
        """After so few steps, batch normalisation's running means still lag the weights."""
        taken = int(self._optimiser.iterations)
        for _ in range(min(_SETTLING_BATCHES, 2 * taken)):
            rows = rng.choice(lesson.rows, self._design.batch_size, p=lesson.chances)
            self._step(*self._varied(lesson, rows, rng), np.float32(0))

    def _restore(self, checkpoint: Path, tag: str) -> int:
        arrays = load_arrays(checkpoint, tag, [(), *(v.shape for v in self._state)])
        if arrays is None:
            return 0
        for variable, array in zip(self._state, arrays[1:], strict=True):
            variable.assign(array.astype(variable.dtype))
        return int(arrays[0])

    def _learn(self, batch: dict[str, Tensor], targets: Tensor, rate: Tensor) -> Tensor:
        with tf.GradientTape() as tape:
            logits = self.network(batch, training=True)
            loss = (self._grading.loss if self._grading else _cross_entropy)(logits, targets)
            loss += sum(self.network.losses)
        variables = self.network.trainable_variables
        self._optimiser.learning_rate = rate
        self._optimiser.apply(tape.gradient(loss, variables), variables)
        return loss


def _cross_entropy(logits: Tensor, targets: Tensor) -> Tensor:
    if logits.shape[-1] == 1:
        logits = tf.concat([tf.zeros_like(logits), logits], axis=1)
    classes = logits.shape[-1]
    wanted = tf.one_hot(targets, classes) * (1 - _LABEL_SMOOTHING) + _LABEL_SMOOTHING / classes
    return tf.reduce_mean(tf.nn.softmax_cross_entropy_with_logits(wanted, logits))


def _schedule(share: float) -> float:
    """A linear warm-up, then half a cosine."""
    if share < _WARM_UP_SHARE:
        return share / _WARM_UP_SHARE
    return 0.5 + 0.5 * math.cos(math.pi * (share - _WARM_UP_SHARE) / (1 - _WARM_UP_SHARE))

"""Expected gradients (Erion et al. 2021), the estimate of Shapley values behind SHAP's explainer.

Gradients are integrated along a straight line from each background example to the input. The
lines are stepped evenly, not sampled, so the result repeats and its error can be driven down.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hsagent.models.litert import Tensors
from hstrainer.backend import tf

_STEPS = (16, 32, 64, 128)
_BATCH = 16
# Of the output's distance from the background, or of one logit if it is nearer than that.
_TOLERANCE = 0.05


@dataclass(frozen=True)
class Attribution:
    values: dict[str, NDArray[np.float64]]  # In logits, shaped as the inputs are.
    output: float
    background_output: float  # The mean over the background.

    @property
    def total(self) -> float:
        return float(sum(values.sum() for values in self.values.values()))

    @property
    def complete(self) -> bool:
        """Shapley values add up to the difference that they explain."""
        difference = self.output - self.background_output
        return abs(self.total - difference) <= _TOLERANCE * max(abs(difference), 1.0)


class Explainer:
    """`network` maps a batch of named tensors to logits. `background` is one such batch."""

    def __init__(self, network: Callable[..., Any], background: Tensors) -> None:
        def slopes(batch: Any, direction: Any) -> Any:
            with tf.GradientTape() as tape:
                tape.watch(batch)
                outputs = tf.linalg.matvec(network(batch, training=False), direction)
            return outputs, tape.gradient(outputs, batch, unconnected_gradients="zero")

        self._slopes = tf.function(slopes, autograph=False, reduce_retracing=True)
        self._background = dict(background)

    def attribute(self, tensors: Tensors, direction: NDArray[np.float32]) -> Attribution:
        """Explain the logits' sum weighted by `direction`, with finer steps until it adds up."""
        alone = {name: np.repeat(values[None], _BATCH, axis=0) for name, values in tensors.items()}
        output = float(self._slopes(alone, direction)[0][0])
        background_output = float(np.mean(self._slopes(self._background, direction)[0]))
        for steps in _STEPS:
            found = Attribution(
                self._integrate(tensors, direction, steps), output, background_output
            )
            if found.complete:
                break
        return found

    def _integrate(
        self, tensors: Tensors, direction: NDArray[np.float32], steps: int
    ) -> dict[str, NDArray[np.float64]]:
        totals = {name: np.zeros(values.shape) for name, values in tensors.items()}
        count = len(next(iter(self._background.values())))
        for index in range(count):
            start = {name: values[index] for name, values in self._background.items()}
            way = {name: tensors[name] - start[name] for name in tensors}
            # Each line's steps are offset differently, so that their errors cancel.
            shares = ((np.arange(steps) + (index + 0.5) / count) / steps).astype(np.float32)
            for some in shares.reshape(-1, _BATCH):
                batch = {name: start[name] + np.multiply.outer(some, way[name]) for name in way}
                for name, slope in self._slopes(batch, direction)[1].items():
                    totals[name] += np.sum(slope, axis=0) * way[name]
        return {name: total / (count * steps) for name, total in totals.items()}

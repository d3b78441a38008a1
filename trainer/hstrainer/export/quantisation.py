"""Converts a network to TFLite, in the narrowest type that keeps its answers."""

import contextlib
import io
import tempfile
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hsagent.errors import UserError
from hsagent.models.litert import Network, native_stderr_hidden
from hsagent.models.runner import self_test_tensors
from hstrainer import metrics
from hstrainer.architectures.interface import Batch
from hstrainer.backend import keras, tf
from hstrainer.progress import say

PRECISIONS = ("int8", "float16", "float32")
MOST_LOST = 0.005  # Of AUC, or of accuracy with several classes.
# Easy recordings hide any error from the AUC, so the logits must agree as well.
_MOST_ERROR_SHARE = 0.1
_NEGLIGIBLE_LOGITS = 0.05


@dataclass(frozen=True)
class Trial:
    """Real windows on which a converted network must agree with the float one."""

    batch: Batch
    owner: NDArray[np.intp]  # Each window's index into `targets`.
    targets: NDArray[np.int64]
    logits: NDArray[np.float32]  # The float network's.
    yes_or_no: bool = False  # Whether outputs after the first are traits, and not classes.


@dataclass(frozen=True)
class Converted:
    content: bytes
    precision: str
    checks: dict[str, dict[str, float]]  # For each precision that was tried.


def quantise(network: keras.Model, calibration: Batch, trial: Trial) -> Converted:
    """`network` has a fixed batch of 1, without which recurrent layers don't convert."""
    checks = {}
    with converter(network, calibration) as convert:
        for precision in PRECISIONS:
            content = convert(precision)
            try:
                runnable = Network(content)
                runnable.run(self_test_tensors(runnable.shapes))
                logits = np.array([runnable.run(one) for one in _one_by_one(trial.batch)])
            except (ValueError, RuntimeError) as error:
                say(f"The runtime refused the {precision} network: {error}")
                continue
            checks[precision] = check = compare(trial, logits)
            allowed = max(_MOST_ERROR_SHARE * check["logit_spread"], _NEGLIGIBLE_LOGITS)
            say(
                f"{precision}: {len(content) / 1000:.0f} kB, scores {check['converted']:.4f}"
                f" against {check['float']:.4f} in float; logits move {check['logit_error']:.3f}"
            )
            if check["float"] - check["converted"] < MOST_LOST and check["logit_error"] <= allowed:
                return Converted(content, precision, checks)
    raise UserError("no TFLite form of this network gives the answers that it was trained to give")


def compare(trial: Trial, logits: NDArray[np.float32]) -> dict[str, float]:
    """Recording by recording: AUC or accuracy before and after, and how far the logits moved."""
    owners = np.unique(trial.owner)
    before, after = (
        np.array([values[trial.owner == owner].mean(axis=0) for owner in owners], float)
        for values in (trial.logits, logits)
    )

    def merit(pooled: NDArray[np.float64]) -> float:
        if pooled.shape[1] > 1 and not trial.yes_or_no:
            return float(np.mean(pooled.argmax(axis=1) == trial.targets[owners]))
        return metrics.auc(trial.targets[owners], pooled[:, 0]) or 0.0

    return {
        "float": round(merit(before), 5),
        "converted": round(merit(after), 5),
        "logit_error": round(float(np.sqrt(np.mean((after - before) ** 2))), 5),
        "logit_spread": round(float(before.std(axis=0).mean()), 5),
    }


def _one_by_one(batch: Batch) -> Iterator[Batch]:
    for row in zip(*batch.values(), strict=True):
        yield dict(zip(batch, row, strict=True))


@contextlib.contextmanager
def converter(network: keras.Model, calibration: Batch) -> Iterator[Callable[[str], bytes]]:
    """Gives a function from one of `PRECISIONS` to a network of built-in operations only."""
    from tensorflow.python.framework.convert_to_constants import convert_variables_to_constants_v2

    names = list(network.input)
    specs = [tf.TensorSpec(network.input[name].shape, tf.float32, name) for name in names]

    def answer(*tensors: object) -> object:
        return network(dict(zip(names, tensors, strict=True)), training=False)

    def examples() -> Iterator[Batch]:
        for one in _one_by_one(calibration):
            yield {name: values[None] for name, values in one.items()}

    def convert(precision: str) -> bytes:
        lite = tf.lite.TFLiteConverter.from_saved_model(folder)
        lite.target_spec.supported_ops = [tf.lite.OpsSet.TFLITE_BUILTINS]
        if precision != "float32":
            lite.optimizations = [tf.lite.Optimize.DEFAULT]
        if precision == "float16":
            lite.target_spec.supported_types = [tf.float16]
        if precision == "int8":
            lite.representative_dataset = examples
            # tflite-runtime 2.14 has no kernel for a dense layer with a scale for each channel.
            lite._experimental_disable_per_channel_quantization_for_dense_layers = True
        with _hushed():
            return _without_tensor_names(lite.convert())

    with tempfile.TemporaryDirectory() as folder:
        with _hushed():
            traced = tf.function(answer, autograph=False).get_concrete_function(*specs)
            frozen = convert_variables_to_constants_v2(traced)
            module = tf.Module()
            module.serve = tf.function(lambda *t: {"logits": frozen(*t)[0]}, specs, autograph=False)
            tf.saved_model.save(module, folder, module.serve.get_concrete_function())
        yield convert


@contextlib.contextmanager
def _hushed() -> Iterator[None]:
    with (
        native_stderr_hidden(),
        contextlib.redirect_stdout(io.StringIO()),
        warnings.catch_warnings(action="ignore"),
    ):
        yield


def _without_tensor_names(content: bytes) -> bytes:
    """The converter's names for fused tensors can outweigh the weights. The signature stays."""
    from tensorflow.lite.tools import flatbuffer_utils

    model = flatbuffer_utils.convert_bytearray_to_object(bytearray(content))
    for graph in model.subgraphs:
        for index, tensor in enumerate(graph.tensors):
            tensor.name = str(index)
    return bytes(flatbuffer_utils.convert_object_to_bytearray(model))

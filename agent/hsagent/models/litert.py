"""A TFLite network, under LiteRT or its predecessor `tflite_runtime`."""

import os
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hsagent.errors import UserError
from hsbridge.versions import litert_fault

Tensors = Mapping[str, NDArray[np.float32]]

_announced = threading.Event()


def _interpreter_class() -> Any:
    try:
        from ai_edge_litert.interpreter import Interpreter
    except (ImportError, OSError) as error:
        try:
            from tflite_runtime.interpreter import Interpreter  # type: ignore[no-redef]
        except (ImportError, OSError):
            raise UserError(litert_fault(error)) from None
    return Interpreter


@contextmanager
def native_stderr_hidden() -> Iterator[None]:
    """Hide what C++ libraries print, which no Python setting reaches."""
    saved = os.dup(2)
    try:
        with open(os.devnull, "wb") as nowhere:  # noqa: PTH123
            os.dup2(nowhere.fileno(), 2)
        yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)


class Network:
    """Takes one example's tensors by name, since conversion reorders them, and gives its logits.

    Raises ValueError or RuntimeError for content that the runtime can't run.
    """

    def __init__(self, content: bytes) -> None:
        interpreter = _interpreter_class()(model_content=content, num_threads=1)
        if _announced.is_set():
            interpreter.allocate_tensors()
        else:
            # The runtime announces XNNPACK once per process. Later loads leave standard error
            # alone, as other threads may be logging by then.
            with native_stderr_hidden():
                interpreter.allocate_tensors()
            _announced.set()
        self._call = interpreter.get_signature_runner()
        self._lock = threading.Lock()
        self.shapes = {
            name: tuple(int(size) for size in details["shape"][1:])
            for name, details in self._call.get_input_details().items()
        }

    def run(self, tensors: Tensors) -> NDArray[np.float32]:
        batch = {name: np.asarray(tensors[name], np.float32)[None] for name in self.shapes}
        with self._lock:
            (logits,) = self._call(**batch).values()
        return np.array(logits[0], np.float32)  # A view would keep the batch alive too.

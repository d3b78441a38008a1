"""Whether XNNPACK takes the whole graph of each bundled model, and what one inference costs.

    python -m benchmarks.xnnpack [MODEL]...

A model is a bundle's folder or a bundled model's name.
"""

import sys
import time
from collections import Counter

from ai_edge_litert.interpreter import Interpreter

from hsagent.models.card import WEIGHTS_FILE
from hsagent.models.catalogue import bundled_names, load_models
from hsagent.models.runner import Model, self_test_tensors

_RUNS = 200


def executed_operations(model: Model) -> Counter[str]:
    """What the interpreter runs. Each piece that XNNPACK took is one DELEGATE."""
    interpreter = Interpreter(str(model.folder / WEIGHTS_FILE), num_threads=1)
    interpreter.allocate_tensors()
    # The list keeps the operations that were replaced, so walk back from the outputs, and let a
    # delegate, which comes later in the list, stand for whatever else made the same tensor.
    operations = interpreter._get_ops_details()
    maker = {int(tensor): op for op in operations for tensor in op["outputs"]}
    wanted, executed = [output["index"] for output in interpreter.get_output_details()], {}
    while wanted:
        if (op := maker.get(int(wanted.pop()))) and op["index"] not in executed:
            executed[op["index"]] = op["op_name"]
            wanted.extend(op["inputs"])
    return Counter(executed.values())


def inference_ms(model: Model) -> float:
    tensors = self_test_tensors({name: feed.shape for name, feed in model.feeds.items()})
    model.run(tensors)
    started_s = time.process_time()
    for _ in range(_RUNS):
        model.run(tensors)
    return 1000 * (time.process_time() - started_s) / _RUNS


def main(*names: str) -> int:
    split = 0
    for model in load_models(names or bundled_names()):
        outside = executed_operations(model)
        pieces = outside.pop("DELEGATE", 0)
        left = ", ".join(f"{count} {name}" for name, count in outside.most_common()) or "nothing"
        print(
            f"{model.id}: {inference_ms(model):.2f} ms; {pieces} XNNPACK piece(s), leaving {left}"
        )
        split += bool(outside)
    return 1 if split else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))

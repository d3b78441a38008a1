"""What an architecture tells the trainer, and how one is found."""

import importlib
import pkgutil
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hsagent.analysis.records import WindowSpec
from hsagent.errors import UserError
from hstrainer import architectures

PRESETS = ("edge", "paper")

Tensor = Any  # A symbolic Keras tensor.
Batch = dict[str, NDArray[np.float32]]
Select = Callable[[str, Sequence[str], NDArray[np.float32], NDArray[np.int64]], Any]


@dataclass(frozen=True)
class Design:
    """A network and how to fit it. The trainer makes the input layers and the output layer."""

    inputs: tuple[str, ...]  # Names of `ModelInput`s.
    body: Callable[[dict[str, Tensor]], Tensor]  # From the inputs to the last hidden layer.
    window: WindowSpec = field(default_factory=WindowSpec)
    epochs: int = 20
    batch_size: int = 64
    learning_rate: float = 3e-3
    weight_decay: float = 1e-2
    copies: int = 0  # Of each recording, as other stethoscopes in other rooms would hear it.
    # The columns to keep, given a feature input's name, feature names, values and targets. It
    # sees training rows only.
    select: Select | None = None
    jitter: Callable[[Batch, np.random.Generator], Batch] | None = None  # Varies each batch.
    fewest_steps: int = 4  # In an epoch. A design that varies each batch gains from more.
    usable_only: bool = False  # Whether to learn only from the windows that the gate passes.
    takes_murmurs: bool = False  # Whether each batch can get fresh murmurs, and not only copies.
    needs_pretrained: bool = False
    # Bundled models whose weights it starts from. Each is a layer of `body`, under its own name.
    branches: tuple[str, ...] = ()
    # With `branches`, the output layer's first weights. The rest start at zero.
    output_start: tuple[float, ...] = ()


def architecture_names() -> list[str]:
    found = pkgutil.iter_modules(architectures.__path__)
    names = (m.name for m in found if not m.name.startswith("_") and m.name != "interface")
    return sorted(name.replace("_", "-") for name in names)


def find_design(architecture: str, preset: str, options: Mapping[str, str]) -> Design:
    """Raises UserError for a name, preset or option that doesn't exist."""
    _one_of("the architecture", architecture, architecture_names())
    _one_of("the preset", preset, PRESETS)
    importlib.import_module("hstrainer.backend")
    module = importlib.import_module(f"{architectures.__name__}.{architecture.replace('-', '_')}")
    for key, value in options.items():
        _one_of(f"an option of {architecture}", key, list(module.OPTIONS))
        _one_of(f"the option {key}", value, module.OPTIONS[key])
    defaults = {key: values[0] for key, values in module.OPTIONS.items()}
    design: Design = module.design(preset, defaults | dict(options))
    return design


def _one_of(what: str, given: str, allowed: Sequence[str]) -> None:
    if given not in allowed:
        raise UserError(f"{what} can't be '{given}': choose from {', '.join(allowed)}")

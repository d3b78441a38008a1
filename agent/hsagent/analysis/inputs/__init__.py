"""What models can be fed. Each architecture has one module here, with an `INPUTS` tuple.

An input's name starts with its module's (`fusion_mdf` lives in `fusion.py`), so the agent imports
and computes only what the loaded bundles ask for.
"""

import importlib
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hsagent.analysis.records import Window


@dataclass(frozen=True)
class ModelInput:
    """One tensor made from a window: finite, and the same at any gain or polarity.

    `compute` returns None for a window that it can't describe, such as one with no whole cycle.
    """

    name: str
    shape: tuple[int, ...]
    compute: Callable[[Window], NDArray[np.float32] | None]
    feature_names: tuple[str, ...] = ()  # Set for a vector of named features.
    needs_ecg: bool = False
    needs_sound: bool = True

    def of(self, window: Window) -> NDArray[np.float32] | None:
        """The tensor, computed once however many models ask."""
        return window.once(self.compute)


def find_input(name: str) -> ModelInput:
    """Raises KeyError for an input that this version doesn't have."""
    module = name.partition("_")[0]
    if module in {found.name for found in pkgutil.iter_modules(__path__)}:
        candidate: ModelInput
        for candidate in importlib.import_module(f"{__name__}.{module}").INPUTS:
            if candidate.name == name:
                return candidate
    raise KeyError(name)

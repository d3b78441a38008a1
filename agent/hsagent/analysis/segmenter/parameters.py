"""The segmenter's fitted numbers, as `hstrain segmenter` writes them."""

import json
from dataclasses import dataclass
from functools import cache
from importlib import resources
from typing import Any

import numpy as np

from hsagent.analysis import ANALYSIS_VERSION
from hsagent.analysis.records import Signal
from hsagent.analysis.segmenter.network import Floats

_ARRAYS = ("weights", "biases", "periods", "durations", "log_priors")


@dataclass(frozen=True, eq=False)
class SegmenterParameters:
    weights: Signal  # Predictors by states; or the network's units by states and the heartbeat.
    biases: Signal
    periods: Signal  # Cycle lengths in frames, at which the next two are tabulated.
    durations: Signal  # Usual frames of S1, of S2, and from S1's centre to S2's; by periods.
    log_priors: Signal
    layers: tuple[Floats, ...] = ()  # The emission network's. Analysis version 1 has none.
    follows_fibrillation: bool = False  # Whether to try the uneven rhythms of version 3.

    def to_json(self) -> dict[str, object]:
        numbers = {name: np.round(getattr(self, name), 5).tolist() for name in _ARRAYS}
        layers = [layer.astype(float).round(4).tolist() for layer in self.layers]
        version = ANALYSIS_VERSION if self.follows_fibrillation else 2 if layers else 1
        return {"analysis_version": version, **numbers, "layers": layers}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "SegmenterParameters":
        layers = tuple(np.array(layer, np.float32) for layer in stored.get("layers", ()))
        arrays = {name: np.array(stored[name]) for name in _ARRAYS}
        uneven = stored.get("analysis_version", 1) >= 3
        return cls(**arrays, layers=layers, follows_fibrillation=uneven)


@cache
def bundled_parameters(version: int = ANALYSIS_VERSION) -> SegmenterParameters:
    name = "parameters.json" if version == ANALYSIS_VERSION else f"version{version}.json"
    stored = resources.files(__package__).joinpath(name).read_bytes()
    return SegmenterParameters.from_json(json.loads(stored))

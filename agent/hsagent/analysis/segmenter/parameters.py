"""The segmenter's fitted numbers, as `hstrain segmenter` writes them."""

import json
from dataclasses import dataclass, fields
from functools import cache
from importlib import resources

import numpy as np

from hsagent.analysis import ANALYSIS_VERSION
from hsagent.analysis.records import Signal


@dataclass(frozen=True, eq=False)
class SegmenterParameters:
    weights: Signal  # Predictors by states.
    biases: Signal
    periods: Signal  # Cycle lengths in frames, at which the next two are tabulated.
    durations: Signal  # Usual frames of S1, of S2, and from S1's centre to S2's; by periods.
    log_priors: Signal

    def to_json(self) -> dict[str, object]:
        numbers = {f.name: np.round(getattr(self, f.name), 5).tolist() for f in fields(self)}
        return {"analysis_version": ANALYSIS_VERSION, **numbers}


@cache
def bundled_parameters() -> SegmenterParameters:
    stored = json.loads(resources.files(__package__).joinpath("parameters.json").read_bytes())
    return SegmenterParameters(*(np.array(stored[f.name]) for f in fields(SegmenterParameters)))

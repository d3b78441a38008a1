"""The verdict on a window: boosted trees say whether it is usable, a regression says why not."""

import json
from dataclasses import dataclass, fields
from functools import cache
from importlib import resources
from typing import Any

import numpy as np

from hsagent.analysis import ANALYSIS_VERSION
from hsagent.analysis.quality.measures import Evidence, measure
from hsagent.analysis.records import Quality, Signal
from hsagent.analysis.segmenter.envelopes import FLAT


@dataclass(frozen=True, eq=False)
class Gate:
    """As `hstrain gate` writes it. Each tree is full, with node n's children at 2n+1 and 2n+2."""

    split_measures: np.ndarray  # Trees by inner nodes.
    split_values: Signal
    leaves: Signal  # Log-odds of being usable, summed over the trees.
    threshold: float
    faults: list[str]
    fault_weights: Signal
    fault_biases: Signal

    def judge(self, evidence: Evidence) -> Quality:
        return Quality(0.0, "silence") if is_silent(evidence) else self.verdict(measure(evidence))

    def verdict(self, measures: Signal) -> Quality:
        trees, inner = np.arange(len(self.leaves)), self.split_values.shape[1]
        right = measures[self.split_measures] > self.split_values
        node = np.zeros(len(trees), int)
        while node[0] < inner:
            node = 2 * node + 1 + right[trees, node]
        score = float(1 / (1 + np.exp(-self.leaves[trees, node - inner].sum())))
        if score >= self.threshold:
            return Quality(score)
        likeliest = np.argmax(self.fault_weights @ measures + self.fault_biases)
        return Quality(score, self.faults[likeliest])

    def to_json(self) -> dict[str, Any]:
        stored: dict[str, Any] = {"analysis_version": ANALYSIS_VERSION}
        for field in fields(self):
            value = getattr(self, field.name)
            stored[field.name] = value.round(5).tolist() if isinstance(value, np.ndarray) else value
        return stored

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Gate":
        values = {field.name: stored[field.name] for field in fields(cls)}
        for name in values.keys() - {"threshold", "faults"}:
            values[name] = np.array(values[name])
        return cls(**values)


def is_silent(evidence: Evidence) -> bool:
    """Whether over a third of the window is a flat line."""
    return bool(np.mean(evidence.envelopes[:, 1] < FLAT) > 1 / 3)


@cache
def bundled_gate() -> Gate:
    stored = resources.files(__package__).joinpath("parameters.json").read_bytes()
    return Gate.from_json(json.loads(stored))


def judge(evidence: Evidence) -> Quality:
    return bundled_gate().judge(evidence)

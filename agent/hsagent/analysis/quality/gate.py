"""The verdict on a window: boosted trees say whether it is usable, a regression says why not."""

import json
from dataclasses import dataclass, fields
from functools import cache, cached_property
from importlib import resources
from typing import Any

import numpy as np

from hsagent.analysis import ANALYSIS_VERSION
from hsagent.analysis.quality.beats import beat_measures
from hsagent.analysis.quality.measures import Evidence, floor_measures, measure, spectrum_measures
from hsagent.analysis.records import Quality, Signal
from hsagent.analysis.segmenter.envelopes import FLAT

UNCANCELLED_DB = 10.0  # A line this tall, left by the tone canceller, could pass for a murmur.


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
    # Version 1's trees take `measure`. Version 2 puts `beat_measures` before those: its trees
    # read only as far as the spectrum's, so the rest are worked out only to name a fault.
    # Version 3 puts `floor_measures` between the two.
    analysis_version: int = 1

    def judge(self, evidence: Evidence) -> Quality:
        if fault := plain_fault(evidence, self.analysis_version):
            return Quality(0.0, fault)
        if self.analysis_version == 1:
            return self.verdict(measure(evidence))
        beats = leading_measures(evidence, self.analysis_version)
        score = self.score(np.concatenate([beats, spectrum_measures(evidence.filtered)]))
        if score >= self.threshold:
            return Quality(score)
        if evidence.tones.cancelled_share > 0.5:
            return Quality(score, "hum")
        return Quality(score, self._fault(np.concatenate([beats, measure(evidence)])))

    def verdict(self, measures: Signal) -> Quality:
        score = self.score(measures)
        return Quality(score, None if score >= self.threshold else self._fault(measures))

    def score(self, measures: Signal) -> float:
        tests, thresholds, children, leaves, node = self._laid_flat
        for _ in range(self.split_values.shape[1].bit_length()):
            node = children[node] + (measures[tests[node]] > thresholds[node])
        return float(1 / (1 + np.exp(-leaves[node].sum())))

    @cached_property
    def _laid_flat(self) -> tuple[np.ndarray, ...]:
        """By node of all the trees: its measure, threshold, left child and leaf. Then the roots."""
        trees, inner = self.split_values.shape
        roots = np.arange(trees) * (2 * inner + 1)
        children = roots[:, None] + 2 * np.arange(inner) + 1
        splits = (self.split_measures, self.split_values, children)
        padded = [np.pad(part, ((0, 0), (0, inner + 1))).ravel() for part in splits]
        return *padded, np.pad(self.leaves, ((0, 0), (inner, 0))).ravel(), roots

    def _fault(self, measures: Signal) -> str:
        return self.faults[np.argmax(self.fault_weights @ measures + self.fault_biases)]

    def to_json(self) -> dict[str, Any]:
        stored: dict[str, Any] = {}
        for field in fields(self):
            value = getattr(self, field.name)
            stored[field.name] = value.round(5).tolist() if isinstance(value, np.ndarray) else value
        return stored

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Gate":
        values = {field.name: stored[field.name] for field in fields(cls)}
        for name in values.keys() - {"threshold", "faults", "analysis_version"}:
            values[name] = np.array(values[name])
        return cls(**values)


def leading_measures(evidence: Evidence, version: int) -> Signal:
    """What the trees read before the spectrum's measures, from version 2 on."""
    beats = beat_measures(evidence)
    return beats if version == 2 else np.concatenate([beats, floor_measures(evidence)])


def plain_fault(evidence: Evidence, version: int) -> str | None:
    """Why a window is refused before the trees see it, if it is."""
    if is_silent(evidence):
        return "silence"
    return "hum" if version > 1 and evidence.tones.left_db >= UNCANCELLED_DB else None


def is_silent(evidence: Evidence) -> bool:
    """Whether over a third of the window is a flat line."""
    return bool(np.mean(evidence.envelopes[:, 1] < FLAT) > 1 / 3)


@cache
def bundled_gate(version: int = ANALYSIS_VERSION) -> Gate:
    name = "parameters.json" if version == ANALYSIS_VERSION else f"version{version}.json"
    return Gate.from_json(json.loads(resources.files(__package__).joinpath(name).read_bytes()))


def judge(evidence: Evidence) -> Quality:
    """The verdict of the bundled gate that goes with the segmenter that read the sound."""
    return bundled_gate(1 if evidence.heartbeat is None else max(evidence.version, 2)).judge(
        evidence
    )

"""Takes cases through the agent's analysis once, and keeps what the gate would look at."""

from dataclasses import dataclass, replace

import numpy as np

from hsagent.analysis import ANALYSIS_VERSION
from hsagent.analysis.analyser import Analyser
from hsagent.analysis.quality.gate import Gate, leading_measures, plain_fault
from hsagent.analysis.quality.measures import Evidence, measure
from hsagent.analysis.quality.tally import Tally
from hsagent.analysis.records import Quality, Signal, Window
from hsagent.analysis.segmenter.parameters import SegmenterParameters
from hstrainer.analysis.gate_cases import Case


@dataclass(frozen=True)
class Hearing:
    case: Case  # Without its samples.
    windows: list[Window]  # Without theirs.
    measures: list[Signal | None]  # None for a window that is refused before the trees see it.

    def qualities(self, gate: Gate) -> list[Quality]:
        return [
            window.quality if measures is None else gate.verdict(measures)
            for window, measures in zip(self.windows, self.measures, strict=True)
        ]

    def fault(self, qualities: list[Quality]) -> str | None:
        tally = Tally()
        for window, quality in zip(self.windows, qualities, strict=True):
            tally.add(replace(window, quality=quality))
        return tally.fault(0.0, gaps=0)


def hear(case: Case, segmenter: SegmenterParameters | None = None) -> Hearing:
    measures: list[Signal | None] = []

    def note(evidence: Evidence) -> Quality:
        if fault := plain_fault(evidence, ANALYSIS_VERSION):
            measures.append(None)
            return Quality(0.0, fault)
        measures.append(np.r_[leading_measures(evidence, ANALYSIS_VERSION), measure(evidence)])
        return Quality(0.0, "noise")  # Which spares the work that only usable windows need.

    analyser = Analyser(case.rate_hz, segmenter=segmenter, judge=note)
    windows = [
        Window(window.start, np.broadcast_to(0.0, window.signal.shape), (), window.quality)
        for window in analyser.push(case.samples) + analyser.finish()
    ]
    return Hearing(replace(case, samples=np.empty(0)), windows, measures)

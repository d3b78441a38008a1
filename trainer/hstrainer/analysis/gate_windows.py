"""Takes cases through the agent's analysis once, and keeps what the gate would look at."""

from dataclasses import dataclass, replace

import numpy as np

from hsagent.analysis.analyser import Analyser
from hsagent.analysis.quality.beats import beat_measures
from hsagent.analysis.quality.gate import Gate, is_silent
from hsagent.analysis.quality.measures import Evidence, measure
from hsagent.analysis.quality.tally import Tally
from hsagent.analysis.records import Quality, Signal, Window
from hsagent.analysis.segmenter.parameters import SegmenterParameters
from hstrainer.analysis.gate_cases import Case


@dataclass(frozen=True)
class Hearing:
    case: Case  # Without its samples.
    windows: list[Window]  # Without theirs.
    measures: list[Signal | None]  # None for a silent window.

    def qualities(self, gate: Gate) -> list[Quality]:
        return [Quality(0.0, "silence") if m is None else gate.verdict(m) for m in self.measures]

    def fault(self, qualities: list[Quality]) -> str | None:
        tally = Tally()
        for window, quality in zip(self.windows, qualities, strict=True):
            tally.add(replace(window, quality=quality))
        return tally.fault(0.0, gaps=0)


def hear(case: Case, segmenter: SegmenterParameters | None = None) -> Hearing:
    measures: list[Signal | None] = []

    def note(evidence: Evidence) -> Quality:
        silent = is_silent(evidence)
        measures.append(None if silent else np.r_[beat_measures(evidence), measure(evidence)])
        return Quality(1.0)

    analyser = Analyser(case.rate_hz, segmenter=segmenter, judge=note)
    windows = [
        Window(window.start, np.broadcast_to(0.0, window.signal.shape), ())
        for window in analyser.push(case.samples) + analyser.finish()
    ]
    return Hearing(replace(case, samples=np.empty(0)), windows, measures)

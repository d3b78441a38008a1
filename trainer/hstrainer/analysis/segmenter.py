"""Runs the segmenter's fitting and scoring over manifests."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from hsagent.analysis.analyser import Analyser
from hsagent.analysis.conditioning import Filter, Resampler
from hsagent.analysis.quality.tally import Tally
from hsagent.analysis.records import STATES, Signal
from hsagent.analysis.segmenter.envelopes import Envelopes
from hsagent.analysis.segmenter.parameters import SegmenterParameters
from hsbridge.files import read_recording
from hstrainer.analysis.segment_matching import count_sounds, f1, whole_cycles
from hstrainer.manifest.reading import Recording
from hstrainer.manifest.segment_labels import read_segments

RATE_TOLERANCE_BPM = 5


def labels_of(recording: Recording) -> Signal:
    rows = read_segments(recording.segments) if recording.segments else []
    return np.array(rows, float).reshape(-1, 3)


def examples(recordings: Iterable[Recording]) -> Iterator[tuple[Signal, Signal]]:
    for recording in recordings:
        sound = read_recording(recording.path)
        samples, rate_hz = sound.samples.astype(float), sound.rate_hz
        filtered = Filter().push(Resampler(rate_hz).push(samples - samples[0], last=True))
        yield np.vstack(Envelopes().push(filtered, last=True)), labels_of(recording)


@dataclass
class Score:
    recordings: int = 0
    sounds: np.ndarray = field(default_factory=lambda: np.zeros(3, int))
    # For recordings that pass the gate: whether the rate is within tolerance of the labels'.
    reported_rates: list[bool] = field(default_factory=list)
    matched_rates: list[bool] = field(default_factory=list)
    rhythms: list[str | None] = field(default_factory=list)

    def figures(self) -> dict[str, float | None]:
        return {
            "recordings": self.recordings,
            "f1": round(f1(*self.sounds.tolist()), 4),
            "passed_gate": len(self.reported_rates),
            "rate_within_5_bpm": _share(self.reported_rates),
            "rate_within_5_bpm_in_labelled_stretches": _share(self.matched_rates),
            "rhythm_regular": self.rhythms.count("regular"),
            "rhythm_irregular": self.rhythms.count("irregular"),
        }


def _share(outcomes: list[bool]) -> float | None:
    return round(float(np.mean(outcomes)), 4) if outcomes else None


def _rate_bpm(cycles: Signal) -> float:
    return float(60 / np.ptp(cycles, axis=1).mean()) if len(cycles) > 1 else 0.0


def score(recordings: Iterable[Recording], parameters: SegmenterParameters) -> dict[str, Score]:
    """By source and manifest folder, for the `healthy` and for `all`; as the agent streams."""
    scores: dict[str, Score] = defaultdict(Score)
    for recording in recordings:
        sound = read_recording(recording.path)
        samples, rate_hz = sound.samples.astype(float), sound.rate_hz
        analyser, tally = Analyser(rate_hz, keep_segments=True, segmenter=parameters), Tally()
        for window in analyser.push(samples) + analyser.finish():
            tally.add(window)
        rows = [(s.start_s, s.end_s, STATES.index(s.state) + 1) for s in analyser.segments]
        found, labels = np.array(rows).reshape(-1, 3), labels_of(recording)
        ours, theirs = whole_cycles(found), whole_cycles(labels)
        middles_s = ours[:, [0, 4]].mean(axis=1, keepdims=True)
        matched = ours[((theirs[:, 0] <= middles_s) & (middles_s < theirs[:, 4])).any(axis=1)]
        passed = tally.fault(analyser.duration_s, analyser.gaps) is None
        groups = {recording.source, recording.manifest.resolve().parent.name, "all"}
        if recording.columns.get("abnormal") == "0":
            groups.add("healthy")
        for group in groups:
            scores[group].recordings += 1
            scores[group].sounds += count_sounds(found, labels)
            if passed:
                scores[group].rhythms.append(tally.rhythm)
            if passed and (true_bpm := _rate_bpm(theirs)):
                errors_bpm = np.array([tally.heart_rate_bpm or 0, _rate_bpm(matched)]) - true_bpm
                reported, in_stretches = (np.abs(errors_bpm) <= RATE_TOLERANCE_BPM).tolist()
                scores[group].reported_rates.append(reported)
                scores[group].matched_rates.append(in_stretches)
    return dict(sorted(scores.items()))

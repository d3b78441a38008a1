"""Screens one recording as it arrives: analysis, then the models, then one assessment."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from hsagent.analysis import RATE_HZ
from hsagent.analysis.analyser import Analyser
from hsagent.analysis.faults import ADVICE
from hsagent.analysis.quality.tally import Tally
from hsagent.analysis.records import Window
from hsagent.analysis.stretch import Segment
from hsagent.messages.assessment import AgeGroup, Assessment
from hsagent.models.findings import answers, for_age
from hsagent.models.roles import applies, stands_aside
from hsagent.models.runner import Model
from hsbridge.files import read_blocks
from hsbridge.stream import Gap

log = logging.getLogger(__name__)

Scores = dict[str, list[np.ndarray]]


@dataclass(frozen=True)
class Live:
    """What the operator sees while recording. All but the seconds is provisional."""

    collected_s: float
    usable_s: float
    heart_rate_bpm: float | None = None
    signal: Literal["unknown", "good", "poor"] = "unknown"
    fault: str | None = None
    recent_segments: Sequence[Segment] = ()


class Screening:
    """With `force`, a recording that the gate refuses is scored anyway; its status stays poor."""

    def __init__(
        self,
        models: Sequence[Model],
        rate_hz: int,
        *,
        force: bool = False,
        mains_hz: int | None = None,
        keep_segments: bool = False,
        age_group: AgeGroup | None = None,
    ) -> None:
        self._loaded, self._age_group = list(models), age_group
        models = [model for model in self._loaded if applies(model, age_group)]
        self._models, self._force = list(models), force
        specs = [model.window for model in models]
        self._analyser = Analyser(rate_hz, specs, mains_hz, keep_segments=keep_segments)
        self._tally = Tally()
        self._usable_scores: Scores = {model.id: [] for model in models}
        self._all_scores: Scores = {model.id: [] for model in models}
        self._had_ecg = False

    def push(self, samples: ArrayLike, ecg_mv: ArrayLike | None = None) -> None:
        self._had_ecg |= ecg_mv is not None
        self._score(self._analyser.push(samples, ecg_mv))

    def gap(self, missing_s: float = 0.0) -> None:
        self._score(self._analyser.gap(missing_s))

    @property
    def segments(self) -> list[Segment]:
        return self._analyser.segments

    @property
    def scores(self) -> Scores:
        """By model ID, the outputs for the windows that count towards the findings."""
        if self._fault() is None:
            return self._usable_scores
        return self._all_scores if self._force else {model.id: [] for model in self._models}

    def live(self) -> Live:
        collected_s, usable_s = self._analyser.duration_s, self._tally.usable_s
        preview = self._analyser.preview()
        if preview is None:
            if self._analyser.gaps and not usable_s and self._fault() == "dropouts":
                return Live(collected_s, usable_s, signal="poor", fault="dropouts")
            return Live(collected_s, usable_s)
        if not preview.quality.usable:
            return Live(collected_s, usable_s, signal="poor", fault=preview.quality.fault)
        rate_bpm = _tenths(preview.heart_rate_bpm)
        return Live(collected_s, usable_s, rate_bpm, "good", None, preview.segments)

    def finish(self) -> Assessment:
        self._score(self._analyser.finish())
        fault, scores = self._fault(), self.scores
        scored = [model for model in self._models if scores[model.id]]
        findings, other_findings = answers(self._models, scores)
        by_id = [
            m for m in self._models if m.label in findings or stands_aside(m, self._models, None)
        ]
        assessment = Assessment(
            status="ok" if fault is None else "poor_signal",
            reason=None if fault is None else ADVICE[fault],
            fault=fault,
            duration_s=round(self._analyser.duration_s, 2),
            usable_s=round(self._tally.usable_s, 2),
            heart_rate_bpm=_tenths(self._tally.heart_rate_bpm) if fault is None else None,
            gaps=self._analyser.gaps,
            findings=findings,
            other_findings=other_findings,
            skipped={
                model.id if model in by_id else model.label: self._why_skipped(model)
                for model in self._models
                if model not in scored and (fault is None or self._force)
            },
        )
        return for_age(assessment, self._loaded, self._age_group) if self._age_group else assessment

    def _fault(self) -> str | None:
        return self._tally.fault(self._analyser.duration_s, self._analyser.gaps)

    def _score(self, windows: list[Window]) -> None:
        for window in windows:
            self._tally.add(window)
            if not (window.quality.usable or self._force):
                continue
            for model in self._models:
                if model.window != window.spec or (model.needs_ecg and window.ecg_mv is None):
                    continue
                score = model.score(window)
                if score is not None and self._force:
                    self._all_scores[model.id].append(score)
                if score is not None and window.quality.usable:
                    self._usable_scores[model.id].append(score)

    def _why_skipped(self, model: Model) -> str:
        if model.needs_ecg and not self._had_ecg:
            return "This model needs an ECG, and the recording has none."
        wanted = "sound and ECG, with the leads on" if model.needs_ecg else "sound"
        return f"This model needs {model.window.shortest_s:g} s of clear, unbroken {wanted}."


def failure(error: Exception) -> Assessment:
    """The result of a recording whose analysis raised. The log gets the traceback."""
    log.error("The analysis of one recording failed.", exc_info=error)
    return Assessment(
        status="error",
        fault="analysis_failed",
        reason=f"The analysis failed ({type(error).__name__}). Record again; if it fails again,"
        " run `hsagent doctor`.",
    )


def _tenths(value: float | None) -> float | None:
    return None if value is None else round(value, 1)


def screen_file(
    path: Path,
    models: Sequence[Model],
    *,
    ecg: Path | str | None = None,
    force: bool = False,
    mains_hz: int | None = None,
    keep_segments: bool = False,
    age_group: AgeGroup | None = None,
) -> Screening:
    """Stream a file through a screening. Raises SourceError if it can't be read."""

    def start(rate_hz: int) -> Screening:
        return Screening(
            models,
            rate_hz,
            force=force,
            mains_hz=mains_hz,
            keep_segments=keep_segments,
            age_group=age_group,
        )

    screening = None
    early_gaps: list[Gap] = []  # The rate is not known until the first block.
    for event in read_blocks(path, ecg):
        if isinstance(event, Gap):
            if screening is None:
                early_gaps.append(event)
            else:
                screening.gap(event.missing_s)
            continue
        if screening is None:
            screening = start(event.rate_hz)
            for gap in early_gaps:
                screening.gap(gap.missing_s)
        screening.push(event.samples, event.ecg_mv)
    screening = screening or start(RATE_HZ)
    screening.finish()
    return screening

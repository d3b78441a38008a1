"""Screens one recording as it arrives: analysis, then the models, then one assessment."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from hsagent.analysis import ANALYSIS_VERSION, RATE_HZ
from hsagent.analysis.ecg.faults import ECG_ADVICE
from hsagent.analysis.faults import ADVICE
from hsagent.analysis.reading import Reading
from hsagent.analysis.records import Window, fingerprint
from hsagent.analysis.stretch import Segment
from hsagent.messages.assessment import AgeGroup, Assessment
from hsagent.models.findings import answers, for_age
from hsagent.models.roles import applies, can_refer, stands_aside
from hsagent.models.runner import Model
from hsagent.rules.noise import NOISE_OF_FAULT
from hsbridge.files import read_blocks, read_ecg_blocks
from hsbridge.stream import Gap

if TYPE_CHECKING:
    from hsagent.analysis.ecg.reading import EcgReading

log = logging.getLogger(__name__)

Scores = dict[str, list[np.ndarray]]
KnownScores = dict[tuple[str, bytes], np.ndarray | None]  # By model ID and window fingerprint.


@dataclass(frozen=True)
class Live:
    """What the operator sees while recording. All but the seconds is provisional."""

    collected_s: float
    usable_s: float
    heart_rate_bpm: float | None = None
    signal: Literal["unknown", "good", "poor"] = "unknown"
    fault: str | None = None
    recent_segments: Sequence[Segment] = ()
    too_noisy: bool = False  # The heartbeat is clear, but a murmur could be missed.
    noise: str | None = None  # With `too_noisy`, what to quieten: hum, fan or voices.


class Screening:
    """With `force`, a recording that the gate refuses is scored anyway; its status stays poor.

    Each model hears the recording through its own analysis version, gate included. The status,
    the rate and the live view come from the newest version among the models that can refer.
    A model that needs no sound answers to the ECG's own gate, which gives the status too if every
    model is of that kind.
    Screenings of the same sound may share one `known_scores`, so that no window is scored twice.
    """

    def __init__(
        self,
        models: Sequence[Model],
        rate_hz: int,
        *,
        force: bool = False,
        mains_hz: int | None = None,
        keep_segments: bool = False,
        age_group: AgeGroup | None = None,
        known_scores: KnownScores | None = None,
    ) -> None:
        self._known_scores = known_scores
        self._loaded, self._age_group = list(models), age_group
        models = [model for model in self._loaded if applies(model, age_group)]
        self._models, self._force = list(models), force
        self._ecg = _ecg_reading(rate_hz, models or self._loaded)
        models = [model for model in models if model.needs_sound]
        lead = _leading_version(models)
        self._readings = {
            version: Reading(
                version,
                rate_hz,
                [model.window for model in models if model.card.analysis_version == version],
                mains_hz,
                keep_segments and version == lead,
            )
            for version in {lead, *(model.card.analysis_version for model in models)}
        }
        self._lead = self._readings[lead]
        self._analyser, self._tally = self._lead.analyser, self._lead.tally
        self._failed: set[str] = set()
        self._usable_scores: Scores = {model.id: [] for model in self._models}
        self._all_scores: Scores = {model.id: [] for model in self._models}
        self._had_ecg = False

    def push(self, samples: ArrayLike, ecg_mv: ArrayLike | None = None) -> None:
        self._had_ecg |= ecg_mv is not None
        for version, reading in self._readings.items():
            self._score(version, reading.push(samples, ecg_mv))
        if self._ecg:
            self._score(None, self._ecg.push(samples, ecg_mv))

    def gap(self, missing_s: float = 0.0) -> None:
        for version, reading in self._readings.items():
            self._score(version, reading.gap(missing_s))
        if self._ecg:
            self._score(None, self._ecg.gap(missing_s))

    @property
    def segments(self) -> list[Segment]:
        return self._analyser.segments

    @property
    def scores(self) -> Scores:
        """By model ID, the outputs for the windows that count towards the findings."""
        return {model.id: self._counted(model) for model in self._models}

    def live(self) -> Live:
        collected_s, usable_s = self._analyser.duration_s, self._tally.usable_s
        preview = self._analyser.preview()
        if preview is None:
            if self._analyser.gaps and not usable_s and self._lead.fault == "dropouts":
                return Live(collected_s, usable_s, signal="poor", fault="dropouts")
            return Live(collected_s, usable_s)
        if not preview.quality.usable:
            return Live(collected_s, usable_s, signal="poor", fault=preview.quality.fault)
        rate_bpm = _tenths(preview.heart_rate_bpm)
        noise = preview.quality.audibility.noise if preview.quality.audibility else None
        segments = preview.segments
        return Live(collected_s, usable_s, rate_bpm, "good", None, segments, bool(noise), noise)

    def finish(self) -> Assessment:
        for version, reading in self._readings.items():
            self._score(version, reading.finish())
        if self._ecg:
            self._score(None, self._ecg.finish())
        fault, scores = self._lead.fault, self.scores
        scored = [model for model in self._models if scores[model.id]]
        findings, other_findings = answers(self._models, scores)
        by_id = [
            m for m in self._models if m.label in findings or stands_aside(m, self._models, None)
        ]
        noise = NOISE_OF_FAULT.get(fault) if fault else self._noise()
        assessment = Assessment(
            status="ok" if fault is None else "poor_signal",
            reason=fault and ADVICE[fault],
            too_noisy=noise is not None,
            noise=noise,
            fault=fault,
            duration_s=round(self._analyser.duration_s, 2),
            usable_s=round(self._tally.usable_s, 2),
            heart_rate_bpm=_tenths(self._tally.heart_rate_bpm) if fault is None else None,
            rhythm=self._tally.rhythm if fault is None else None,
            gaps=self._analyser.gaps,
            findings=findings,
            other_findings=other_findings,
            skipped={
                model.id if model in by_id else model.label: self._why_skipped(model)
                for model in self._models
                if model not in scored and (fault is None or self._force or not model.needs_sound)
            },
        )
        if self._ecg and self._had_ecg and not any(m.needs_sound for m in self._loaded):
            assessment = assessment.model_copy(update=_verdict_on(self._ecg))
        return for_age(assessment, self._loaded, self._age_group) if self._age_group else assessment

    def _noise(self) -> str | None:
        """What could have hidden a murmur from any model that can refer.

        An older model hears the hum that the newest analysis cancels, so each reading has a say.
        """
        versions = {m.card.analysis_version for m in self._models if can_refer(m) and m.needs_sound}
        readings = [self._lead, *(self._readings[version] for version in sorted(versions))]
        heard = (reading.tally.audibility for reading in readings)
        return next((found.noise for found in heard if found and found.noise), None)

    def _counted(self, model: Model) -> list[np.ndarray]:
        if model.id in self._failed:
            return []
        if self._ecg and not model.needs_sound:
            return (self._all_scores if self._ecg.fault else self._usable_scores)[model.id]
        if self._readings[model.card.analysis_version].fault is None and (
            self._force or self._lead.fault is None
        ):
            return self._usable_scores[model.id]
        return self._all_scores[model.id]  # Empty without `force`.

    def _score(self, version: int | None, windows: list[Window]) -> None:
        """Score the windows of one analysis version, or with None those of the ECG alone."""
        for window in windows:
            if not (window.quality.usable or self._force):
                continue
            for model in self._models:
                own = model.card.analysis_version if model.needs_sound else None
                wanted = (own, model.window) == (version, window.spec)
                if not wanted or (model.needs_ecg and window.ecg_mv is None):
                    continue
                score = self._score_of(model, window)
                if score is not None and self._force:
                    self._all_scores[model.id].append(score)
                if score is not None and window.quality.usable:
                    self._usable_scores[model.id].append(score)

    def _score_of(self, model: Model, window: Window) -> np.ndarray | None:
        if model.id in self._failed:
            return None
        try:
            if (known := self._known_scores) is None:
                return model.score(window)
            if (key := (model.id, window.once(fingerprint))) not in known:
                known[key] = model.score(window)
            return known[key]
        except Exception:
            if can_refer(model):
                raise
            # Failing the recording would let a model that decides nothing change the outcome.
            log.exception("The model %s failed, and is left out of this recording.", model.id)
            self._failed.add(model.id)
            return None

    def _why_skipped(self, model: Model) -> str:
        if model.id in self._failed:
            return "This model failed on this recording. The log has the cause."
        if model.needs_ecg and not self._had_ecg:
            return "This model needs an ECG, and the recording has none."
        if self._ecg and not model.needs_sound:
            return ECG_ADVICE[self._ecg.fault or "ecg_too_short"]
        if self._readings[model.card.analysis_version].fault and not self._force:
            version = model.card.analysis_version
            return f"This model uses analysis version {version}, whose gate refused the sound."
        wanted = "sound and ECG, with the leads on" if model.needs_ecg else "sound"
        return f"This model needs {model.window.shortest_s:g} s of clear, unbroken {wanted}."


def _ecg_reading(rate_hz: int, models: Sequence[Model]) -> "EcgReading | None":
    if not (specs := [model.window for model in models if not model.needs_sound]):
        return None
    from hsagent.analysis.ecg.reading import EcgReading  # Its filters cost a kiosk 50 MB.

    return EcgReading(rate_hz, specs)


def _verdict_on(ecg: "EcgReading") -> dict[str, Any]:
    """The fields of an assessment that otherwise describe the sound."""
    fault = ecg.fault
    return {
        "status": "poor_signal" if fault else "ok",
        "fault": fault,
        "reason": fault and ECG_ADVICE[fault],
        "usable_s": round(ecg.usable_s, 2),
        "heart_rate_bpm": None if fault else _tenths(ecg.heart_rate_bpm),
        "rhythm": None,
        "too_noisy": False,
        "noise": None,
    }


def _leading_version(models: Sequence[Model]) -> int:
    """Loading a research or shadow model must not change which recordings are accepted."""
    leading = [m for m in models if can_refer(m)] or [m for m in models if not m.shadow]
    return max((model.card.analysis_version for model in leading), default=ANALYSIS_VERSION)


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
    needs_sound = keep_segments or not models or any(model.needs_sound for model in models)
    for event in (read_blocks if needs_sound else read_ecg_blocks)(path, ecg):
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

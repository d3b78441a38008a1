"""Plays a manifest's recordings through the agent's screening."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hsagent.messages.assessment import Assessment, Finding
from hsagent.models.findings import averaged
from hsagent.models.runner import Model
from hsagent.screening import Screening, screen_file
from hsbridge.files import read_recording
from hsbridge.stream import SourceError
from hstrainer.augmentation.littmann_channel import through_littmann
from hstrainer.augmentation.rooms import STANDARD_ROOMS
from hstrainer.manifest.exams import exam_of
from hstrainer.manifest.recording import Recording, require_sound
from hstrainer.progress import shown


@dataclass(frozen=True)
class Scored:
    """One recording's assessment. It is forced, so a refused recording may have a finding too."""

    recording: Recording
    models: Sequence[Model]
    assessment: Assessment
    round: str = ""  # The fold or source that was held out, in cross-validation.

    def finding(self, force: bool = False) -> Finding | None:
        """What a kiosk would have said, or with `force` what the model made of it regardless."""
        if self.assessment.status != "ok" and not force:
            return None
        return self.assessment.findings.get(self.models[0].label)

    @property
    def refusal(self) -> str | None:
        """Why a kiosk would have given no finding."""
        if self.finding() is not None:
            return None
        if self.assessment.status == "error":
            return "unreadable"
        return self.assessment.fault or "model_skipped"


def score_recordings(
    models: Sequence[Model],
    recordings: Sequence[Recording],
    *,
    littmann: bool = False,
    round_name: str = "",
    room: str | None = None,
) -> list[Scored]:
    """Screen each row for its own age group, with the average of one label's `models`.

    `room` names one of `STANDARD_ROOMS`. A row gets the same noise each time.
    """
    if listener := next((model for model in models if model.needs_sound), None):
        require_sound(recordings, f"the model {listener.card.name}")
    else:
        littmann, room = False, None  # Both alter only the sound.
    title = " ".join(
        filter(
            None, ["Screening", round_name, "through the codec" * littmann, room and f"with {room}"]
        )
    )
    return [
        Scored(recording, models, _assess(models, recording, littmann, room), round_name)
        for recording in shown(recordings, len(recordings), title)
    ]


def score_side_by_side(
    groups: Sequence[Sequence[Model]], recordings: Sequence[Recording], room: str | None = None
) -> list[list[Scored]]:
    """Each group's averaged scores, from one analysis of each row. Raises SourceError."""
    models = list({model.id: model for group in groups for model in group}.values())
    scored: list[list[Scored]] = [[] for _ in groups]
    for recording in shown(recordings, len(recordings), f"Screening {room or 'as recorded'}"):
        screening = _screened(models, recording, False, room)
        for group, own in zip(groups, scored, strict=True):
            own.append(Scored(recording, group, _judged(screening, group, recording)))
    return scored


def _assess(
    models: Sequence[Model], recording: Recording, littmann: bool, room: str | None
) -> Assessment:
    try:
        return _judged(_screened(models, recording, littmann, room), models, recording)
    except SourceError as error:
        return Assessment(status="error", reason=str(error))


def _screened(
    models: Sequence[Model], recording: Recording, littmann: bool, room: str | None
) -> Screening:
    ecg = recording.ecg if any(model.needs_ecg for model in models) else None
    if not (littmann or room):
        return screen_file(recording.path, models, ecg=ecg, force=True)
    block = read_recording(recording.path, ecg)
    samples: NDArray[np.floating] = block.samples
    rate_hz = block.rate_hz
    if room and len(samples) >= rate_hz:
        # One draw serves a whole exam, as one room would.
        rng = np.random.default_rng(list(repr((room, exam_of(recording))).encode()))
        altered = STANDARD_ROOMS[room](np.nan_to_num(samples.astype(float)), rate_hz, rng)
        samples = np.where(np.isnan(samples), np.nan, altered)
    if littmann:
        samples, rate_hz = through_littmann(samples, rate_hz)
    ecg_mv = None
    if block.ecg_mv is not None:
        at = np.arange(len(samples)) * block.rate_hz / rate_hz
        ecg_mv = np.interp(at, np.arange(len(block.ecg_mv)), block.ecg_mv)
    screening = Screening(models, rate_hz, force=True)
    screening.push(samples, ecg_mv)
    return screening


def _judged(screening: Screening, models: Sequence[Model], recording: Recording) -> Assessment:
    """The assessment with the models' finding at any age. Where they don't fit, it is research."""
    assessment = screening.finish()
    finding = averaged(models, screening.scores, recording.age_group)
    findings = {models[0].label: finding} if finding else {}
    judged = {"findings": findings, "other_findings": {}, "age_group": recording.age_group}
    return assessment.model_copy(update=judged)

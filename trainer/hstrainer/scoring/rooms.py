"""Plays the same exams again in each of the standard rooms."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, get_args

from hsagent.messages.exam import Outcome
from hsagent.models.runner import Model
from hstrainer.augmentation.rooms import STANDARD_ROOMS
from hstrainer.manifest.recording import Recording
from hstrainer.scoring.exams import ScoredExam
from hstrainer.scoring.recordings import Scored, score_recordings

QUIET = "as recorded"


def score_in_rooms(
    models: Sequence[Model], recordings: Sequence[Recording], round_name: str = ""
) -> dict[str, list[Scored]]:
    """By the name of the room."""
    return {
        room: score_recordings(models, recordings, room=room, round_name=round_name)
        for room in STANDARD_ROOMS
    }


def outcomes_by_room(exams_by_room: Mapping[str, Sequence[ScoredExam]]) -> dict[str, Any]:
    """For each room, how the ill and the well fared with the model allowed to decide."""
    return {
        room: {
            name: _outcomes(own)
            for name, truth in (("ill", True), ("well", False))
            if (own := [exam for exam in exams if exam.truth is truth])
        }
        for room, exams in exams_by_room.items()
    }


def _outcomes(exams: Sequence[ScoredExam]) -> dict[str, int]:
    outcomes = Counter(exam.if_allowed.outcome for exam in exams)
    return {
        "exams": len(exams),
        **{outcome: outcomes[outcome] for outcome in get_args(Outcome)},
        "rhythm_alone": sum(exam.if_allowed.referred_by == ["rhythm"] for exam in exams),
    }

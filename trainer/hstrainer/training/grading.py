"""Teaches one score that rises with how much a murmur should worry a clinician.

The score passes one step at a murmur that is heard, a second at one of concern and a third at
plain disease. A soft flow murmur reaches the first step in a child, and none in an adult, among
whom it is common and harmless. Two more outputs tell timing and loudness.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hstrainer.architectures.interface import Batch, Tensor
from hstrainer.augmentation.beat_levels import Floats
from hstrainer.augmentation.synthetic_murmurs import DIASTOLIC_KINDS, KINDS, add_murmurs
from hstrainer.manifest.recording import Recording
from hstrainer.scoring.traits import loudness_of, timing_of

INPUT = "beat_profile"
OUTPUTS = 3
TRAIT_OUTPUTS = {"timing": 1, "loudness": 2}

_STEP_LOGITS = 2.5
# A target is a row of five answers, NaN where unknown: the three steps, diastolic, and loud.
_WEIGHTS = np.array([1, 0.7, 0.5, 0.3, 0.3], np.float32)
# An adult who is listed as healthy may well have a flow murmur.
_HEALTHY_ADULT_WEIGHT = 0.7
_SOFT_BELOW_DB, _LOUD_ABOVE_DB = 10, 16


class GradedMurmurs:
    """Grades each window's murmur, real or synthetic.

    A network that hears only the typical beat can be given fresh murmurs in every batch, at no
    cost. `fresh_share` of the windows that have none get one.
    """

    def __init__(
        self, recordings: Sequence[Recording], targets: NDArray[np.int64], fresh_share: float
    ) -> None:
        self._share, self._healthy = fresh_share, targets == 0
        self._adult = np.array([r.age_group == "adult" for r in recordings])
        answers = [_answers(r, target > 0) for r, target in zip(recordings, targets, strict=True)]
        self._answers = np.array(answers, np.float32)

    def graded(
        self, batch: Batch, owners: NDArray[np.intp], murmurs: Floats, rng: np.random.Generator
    ) -> tuple[Batch, NDArray[np.float32]]:
        """The batch with its murmurs, and each window's answers stacked on their weights.

        `murmurs` holds those that were put in the sound, as `Examples.murmurs` does.
        """
        answers, weights = self._answers[owners], np.tile(_WEIGHTS, (len(owners), 1))
        adult, (number, severity, level_db) = self._adult[owners], murmurs.T
        in_sound = number >= 0
        kind = np.array(list(KINDS))[number.astype(int)]
        answers[in_sound] = _synthetic_answers(kind, severity, level_db, adult)[in_sound]
        plain = self._healthy[owners] & ~in_sound
        fresh = plain & (rng.random(len(owners)) < self._share)
        weights[plain & adult & ~fresh, 0] *= _HEALTHY_ADULT_WEIGHT
        if fresh.any():
            new = add_murmurs(batch[INPUT][fresh], rng)
            batch[INPUT][fresh] = new.profiles
            answers[fresh] = _synthetic_answers(new.kind, new.severity, new.level_db, adult[fresh])
        return batch, np.stack([np.nan_to_num(answers), weights * ~np.isnan(answers)], axis=1)

    @staticmethod
    def loss(logits: Tensor, targets: Tensor) -> Tensor:
        from hstrainer.backend import tf

        steps = logits[:, :1] - _STEP_LOGITS * np.arange(3, dtype=np.float32)
        each = tf.nn.sigmoid_cross_entropy_with_logits(
            targets[:, 0], tf.concat([steps, logits[:, 1:]], axis=1)
        )
        return tf.reduce_mean(tf.reduce_sum(targets[:, 1] * each, axis=1))


def _answers(recording: Recording, has_murmur: bool) -> list[float]:
    if not has_murmur:
        return [0, 0, 0, np.nan, np.nan]
    timing = timing_of(recording.columns.get("timing", ""))
    loudness = loudness_of(recording.columns.get("grade", ""))
    # A grade is given where the murmur is loudest, so it says little about any one site.
    of_concern = loudness == "loud" or (loudness is None and recording.age_group == "adult")
    return [
        1,
        1 if of_concern else np.nan,
        0 if loudness == "soft" else np.nan,
        np.nan if timing is None else timing == "diastolic",
        np.nan if loudness is None else loudness == "loud",
    ]


def _synthetic_answers(
    kind: NDArray[np.str_], severity: NDArray[np.number], level_db: Floats, adult: NDArray[np.bool_]
) -> NDArray[np.float64]:
    steps = (severity[:, None] > np.arange(3)).astype(float)
    steps[severity == 0, 0] = np.nan
    steps[(kind == "flow") & adult] = 0
    loud = np.select([level_db < _SOFT_BELOW_DB, level_db > _LOUD_ABOVE_DB], [0.0, 1.0], np.nan)
    return np.column_stack([steps, np.isin(kind, DIASTOLIC_KINDS), loud])

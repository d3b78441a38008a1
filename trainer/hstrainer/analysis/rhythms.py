"""Scores the heart rate and the rhythm rule, by laying real heart sounds on real intervals."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from hsagent.analysis import RATE_HZ
from hsagent.analysis.analyser import Analyser
from hsagent.analysis.quality.tally import Tally
from hsagent.analysis.records import Signal
from hsagent.analysis.segmenter.parameters import SegmenterParameters
from hsagent.errors import UserError
from hstrainer.analysis.emission_excerpts import Heart
from hstrainer.analysis.segment_matching import longest_unbroken
from hstrainer.analysis.segmenter import RATE_TOLERANCE_BPM
from hstrainer.augmentation.pacing import Rhythm, paced

_FEWEST_CYCLES = 5


def laid_on(rhythms: Iterable[Rhythm], hearts: Sequence[Heart]) -> Iterator[tuple[Rhythm, Signal]]:
    """Each rhythm with a sound, for which the hearts take turns."""
    unbroken = [Heart(heart.samples, longest_unbroken(heart.cycles)) for heart in hearts]
    if not (usable := [heart for heart in unbroken if len(heart.cycles) >= _FEWEST_CYCLES]):
        raise UserError(f"no recording has {_FEWEST_CYCLES} labelled cycles in a row")
    rng = np.random.default_rng(0)
    turns = rng.permutation(len(usable))
    for number, rhythm in enumerate(rhythms):
        samples, cycles = usable[turns[number % len(turns)]]
        yield rhythm, paced(samples, RATE_HZ, cycles, rhythm.intervals_s, rng)[0]


def score_rhythms(
    sounds: Iterable[tuple[Rhythm, Signal]], parameters: SegmenterParameters
) -> list[dict[str, object]]:
    """In fibrillation and outside it. A refused sound counts as neither irregular nor right."""
    groups: dict[bool, list[tuple[bool, bool, bool]]] = {}
    for rhythm, sound in sounds:
        analyser, tally = Analyser(RATE_HZ, segmenter=parameters), Tally()
        for window in analyser.push(sound) + analyser.finish():
            tally.add(window)
        passed = tally.fault(analyser.duration_s, analyser.gaps) is None
        error_bpm = abs((tally.heart_rate_bpm or 0) - 60 / rhythm.intervals_s.mean())
        irregular, right = tally.rhythm == "irregular", error_bpm <= RATE_TOLERANCE_BPM
        outcome = passed, passed and irregular, passed and right
        groups.setdefault(rhythm.fibrillation, []).append(outcome)
    names = ("passed_gate", "irregular", "rate_within_5_bpm")
    return [
        {"group": "in fibrillation" if found else "outside fibrillation", "stretches": len(rows)}
        | dict(zip(names, np.mean(rows, axis=0).round(4).tolist(), strict=True))
        for found, rows in sorted(groups.items())
    ]

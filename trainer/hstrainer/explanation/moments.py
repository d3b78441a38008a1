"""Chooses what to explain, and the background that it is compared with."""

import random
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice, zip_longest
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hsagent.analysis import RATE_HZ
from hsagent.analysis.analyser import windows_of
from hsagent.analysis.records import STATES, Window
from hsagent.errors import UserError
from hsagent.messages.assessment import Finding
from hsagent.models.litert import Tensors
from hsagent.models.runner import Model
from hsagent.screening import screen_file
from hsbridge.files import read_blocks, read_recording
from hsbridge.simulator import simulate
from hsbridge.stream import Gap
from hstrainer.evaluation.cases import group_by
from hstrainer.manifest.recording import Recording

BACKGROUND_WINDOWS = 16
LONGEST_S = 300


@dataclass(frozen=True)
class Moment:
    """The window of a recording that speaks most for the label, or for the class chosen."""

    path: Path
    finding: Finding  # The whole recording's.
    refusal: str | None  # The quality gate's reason, if it was overruled.
    window: Window
    tensors: Tensors
    direction: NDArray[np.float32]  # The weights of the logits that are to be explained.

    @property
    def segments(self) -> list[tuple[float, float, str]]:
        """In seconds since the recording began."""
        return [
            (
                (cycle.start + cycle.bounds[n]) / RATE_HZ,
                (cycle.start + cycle.bounds[n + 1]) / RATE_HZ,
                state,
            )
            for cycle in self.window.cycles
            for n, state in enumerate(STATES)
        ]


def find_moment(model: Model, path: Path, ecg: Path | None, force: bool) -> Moment:
    """Raises UserError where a kiosk would have given no finding to explain."""
    ecg = ecg if model.needs_ecg else None
    windows = _windows(model, path, ecg)
    assessment = screen_file(path, [model], ecg=ecg, force=True).finish()
    if assessment.status != "ok" and not force:
        raise UserError(f"{path}: {assessment.reason} (--force explains it anyway.)")
    finding = assessment.findings.get(model.label)
    counted = [(w, t) for w, t in windows if w.quality.usable or assessment.status != "ok"]
    if finding is None or not counted:
        raise UserError(
            f"{path}: {assessment.skipped.get(model.label, 'no window can be scored.')}"
        )
    # Any further outputs of a yes-or-no model are its traits, which are not explained.
    direction = np.eye(len(model.card.self_test), dtype=np.float32)[0]
    if classes := model.card.classes:
        # A softmax ignores what all logits share.
        direction = np.array([name == finding.class_ for name in classes], np.float32)
        direction -= direction.mean()
    window, tensors = max(counted, key=lambda pair: float(model.run(pair[1]) @ direction))
    return Moment(path, finding, assessment.reason, window, tensors, direction)


def mixed(recordings: Iterable[Recording]) -> list[Recording]:
    """A fixed shuffle in which the labels take turns."""
    shuffled = sorted(recordings, key=lambda r: r.key)
    random.Random(0).shuffle(shuffled)
    turns = zip_longest(*group_by(shuffled, lambda r: str(r.label)).values())
    return [recording for turn in turns for recording in turn if recording]


def background_from(model: Model, recordings: Sequence[Recording]) -> Tensors:
    """The middle window of each of a few recordings, with the classes in equal numbers."""
    each = (_windows(model, r.path, r.ecg if model.needs_ecg else None) for r in mixed(recordings))
    chosen = list(
        islice((found[len(found) // 2][1] for found in each if found), BACKGROUND_WINDOWS)
    )
    if not chosen:
        raise UserError(f"{model.id} can score none of the train rows, which are the background")
    return _stacked(chosen)


def simulated_background(model: Model) -> Tensors:
    """With no manifest: simulated healthy hearts, and named features at their training centre."""
    chosen: list[Tensors] = []
    for seed, rate_bpm in enumerate(np.linspace(60, 120, BACKGROUND_WINDOWS)):
        heart = simulate(model.window.length_s + 3, heart_rate_bpm=rate_bpm, noise=0.2, seed=seed)
        windows = windows_of(
            heart.samples,
            heart.rate_hz,
            model.window,
            heart.ecg_mv,
            version=model.card.analysis_version,
        )
        chosen += islice(filter(None, map(model.tensors, windows)), 1)
    named = {declared.name for declared in model.card.inputs if declared.scaling}
    return {name: 0 * rows if name in named else rows for name, rows in _stacked(chosen).items()}


def _stacked(examples: Sequence[Tensors]) -> Tensors:
    return {name: np.stack([example[name] for example in examples]) for name in examples[0]}


def _windows(model: Model, path: Path, ecg: Path | None) -> list[tuple[Window, Tensors]]:
    duration_s = 0.0
    for event in read_blocks(path, ecg):
        duration_s += (
            event.missing_s if isinstance(event, Gap) else len(event.samples) / event.rate_hz
        )
        if duration_s > LONGEST_S:
            raise UserError(f"{path} lasts over {LONGEST_S} s: cut out the part to explain")
    whole = read_recording(path, ecg)
    if model.needs_ecg and whole.ecg_mv is None:
        return []
    windows = windows_of(
        whole.samples,
        whole.rate_hz,
        model.window,
        whole.ecg_mv,
        version=model.card.analysis_version,
    )
    return [(window, tensors) for window in windows if (tensors := model.tensors(window))]

"""Everything that a training learns from and is checked on, loaded and scaled."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hsagent.analysis.inputs import find_input
from hsagent.errors import UserError
from hsagent.models.card import InputCard
from hsagent.models.runner import Feed, Model
from hstrainer.architectures.interface import Design
from hstrainer.manifest.exams import visit_of
from hstrainer.manifest.reading import check_trainable, classes_of, targets_of
from hstrainer.manifest.recording import Recording
from hstrainer.manifest.splits import folds
from hstrainer.training import grading
from hstrainer.training.cache import CLEAN, Examples, copy_variant, load_examples
from hstrainer.training.pretraining import donors_of
from hstrainer.training.recipe import Recipe
from hstrainer.training.scaling import declare_features

log = logging.getLogger(__name__)

Round = tuple[list[int], list[int]]  # The recordings that one network learns from, and the rest.


@dataclass(frozen=True)
class Dataset:
    recordings: list[Recording]
    classes: tuple[str, ...]  # Empty for a yes-or-no label.
    targets: NDArray[np.int64]  # By recording; -1 where it has no label.
    examples: Examples  # As the network takes them.
    inputs: tuple[InputCard, ...]
    rounds: list[Round]
    graded: bool = False  # See `grading`.

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {declared.name: declared.shape for declared in self.inputs}

    @property
    def outputs(self) -> int:
        return grading.OUTPUTS if self.graded else len(self.classes) or 1


def gather(
    recordings: Sequence[Recording], recipe: Recipe, design: Design, parent: Model | None
) -> Dataset:
    """A network that starts from trained weights keeps their features and their scaling."""
    donors = donors_of(design, parent)
    check_trainable([r for r in recordings if r.label is not None])
    labelled = [r for r in recordings if r.label is not None and r.split != "test"]
    held_visits = {visit_of(r) for r in labelled if r.split == "val" or recipe.ensemble > 1}
    quiet = [r for r in recordings if r.label is None and visit_of(r) in held_visits - {None}]
    chosen, classes = labelled + quiet, classes_of(labelled)
    targets = np.array(targets_of(labelled, classes) + [-1] * len(quiet), np.int64)
    rounds = _rounds(labelled, quiet, recipe)
    for donor in donors:
        _warn_of_overlap(recordings, donor)

    wanted = [(r, _variants(recipe, target)) for r, target in zip(chosen, targets, strict=True)]
    raw = load_examples(wanted, design.inputs, design.window)
    if design.usable_only and raw.usable is not None:
        raw = raw.only(raw.usable)
    _check_enough(chosen, raw, rounds, design)

    inherited = {declared.name: declared for donor in donors for declared in donor.card.inputs}
    # An ensemble shares one set of features, which no member's held-out rows may have picked.
    inputs, *others = (_declare(raw, targets, taught, design, inherited) for taught, _ in rounds)
    if any(_features(other) != _features(inputs) for other in others):
        raise UserError(f"{recipe.architecture} picks features by fold: use --ensemble 1")
    scaled = {
        declared.name: Feed(declared).prepare(raw.values[declared.name])
        for declared in inputs
        if declared.scaling
    }
    examples = replace(raw, values=raw.values | scaled)
    return Dataset(
        chosen, classes, targets, examples, inputs, rounds, bool(recipe.synthetic_murmurs)
    )


def _variants(recipe: Recipe, target: int) -> list[str]:
    """The recording and its copies. The synthetic murmurs' share of a healthy one's have one."""
    copies = recipe.copies or 0
    synthetic = math.ceil(copies * (recipe.synthetic_murmurs or 0)) if target <= 0 else 0
    plain = [copy_variant(number + 1) for number in range(copies - synthetic)]
    made = [copy_variant(number + 1, synthetic=True) for number in range(synthetic * (target == 0))]
    return [CLEAN, *plain, *made]


def _rounds(labelled: list[Recording], quiet: list[Recording], recipe: Recipe) -> list[Round]:
    if recipe.ensemble == 1:
        parts = [0 if r.split == "val" else -1 for r in labelled]
    else:
        parts = folds(labelled, recipe.ensemble, recipe.seed)
    part_of = {r.subject: part for r, part in zip(labelled, parts, strict=True)}
    parts += [part_of[r.subject] for r in quiet]
    return [
        (
            [index for index in range(len(labelled)) if parts[index] != held],
            [index for index, part in enumerate(parts) if part == held],
        )
        for held in range(recipe.ensemble)
    ]


def _declare(
    raw: Examples,
    targets: NDArray[np.int64],
    taught: list[int],
    design: Design,
    inherited: Mapping[str, InputCard],
) -> tuple[InputCard, ...]:
    rows = raw.rows_of(taught, copies=True)

    def declared(name: str) -> InputCard:
        if not find_input(name).feature_names:
            return InputCard(name=name, shape=find_input(name).shape)
        return declare_features(
            name, raw.values[name][rows], targets[raw.owner[rows]], design.select
        )

    return tuple(inherited.get(name) or declared(name) for name in design.inputs)


def _features(inputs: Sequence[InputCard]) -> list[tuple[str, ...]]:
    return [declared.scaling.features for declared in inputs if declared.scaling]


def _check_enough(
    recordings: list[Recording], examples: Examples, rounds: list[Round], design: Design
) -> None:
    heard = set(examples.owner[examples.clean].tolist())
    with_ecg = any(find_input(name).needs_ecg for name in design.inputs)
    need = f"{design.window.shortest_s:g} s of unbroken heartbeats" + " with an ECG" * with_ecg
    need += " that the quality gate passes" * design.usable_only
    labelled = [index for index, r in enumerate(recordings) if r.label is not None]
    withheld = [index for _, held in rounds for index in held]
    parts = [("training", taught) for taught, _ in rounds] + [("validation", withheld)]
    for label, example in {recordings[i].label: recordings[i] for i in labelled[::-1]}.items():
        for purpose, part in parts:
            if not any(index in heard and recordings[index].label == label for index in part):
                raise UserError(
                    f"{example.where}: no {purpose} recording with this row's label ({label})"
                    f" holds {need}"
                )
    if not all(heard & set(held) for _, held in rounds):
        raise UserError(f"too few subjects' recordings hold {need}: use a smaller --ensemble")
    if unheard := [recordings[index] for index in labelled if index not in heard]:
        log.warning(
            "Leaving out %d of %d recordings that don't hold %s. The first is %s.",
            *(len(unheard), len(labelled), need, unheard[0].where),
        )


def _warn_of_overlap(recordings: Sequence[Recording], parent: Model) -> None:
    seen = set(parent.card.trained_on)
    if met := [r for r in recordings if r.split != "train" and r.key[:8] in seen]:
        log.warning(
            "%s has already met %d of the held-out recordings, so the figures will be too good."
            " The first is %s.",
            *(parent.id, len(met), met[0].where),
        )

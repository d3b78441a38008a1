"""Carries out one evaluation: of a bundle as it is, or of its recipe by cross-validation."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from hsagent.errors import UserError
from hsagent.messages.assessment import AgeGroup
from hsagent.models.runner import Model
from hstrainer.evaluation import referrals, selection
from hstrainer.evaluation.rounds import train_rounds
from hstrainer.evaluation.summary import PREVALENCES, Json, summarise
from hstrainer.manifest import splits
from hstrainer.manifest.reading import read_manifests
from hstrainer.manifest.recording import Recording
from hstrainer.manifest.tables import column_name
from hstrainer.scoring.exams import exams_of
from hstrainer.scoring.recordings import Scored, score_recordings
from hstrainer.scoring.rooms import QUIET, outcomes_by_room, score_in_rooms
from hstrainer.training.recipe import Recipe

_Part = tuple[str, Sequence[Model], list[Recording]]


@dataclass(frozen=True)
class Plan:
    """The options of `hstrain evaluate`."""

    label: str | None = None
    split: str | None = None
    sources: Sequence[str] = ()
    folds: int | None = None
    leave_source_out: bool = False
    epochs: int | None = None
    force: bool = False
    littmann: bool = False
    prevalences: Sequence[float] = PREVALENCES
    by_columns: Sequence[str] = ()
    age_group: AgeGroup | None = None  # For rows that state none.
    compare_with: Model | None = None
    rooms: bool = False


def evaluate(models: Sequence[Model], manifests: Sequence[Path], plan: Plan, out: Path) -> Json:
    """Run an evaluation for its summary. `out` keeps retrained models, so a rerun resumes."""
    labels = sorted({model.label for model in models})
    if len(labels) > 1:
        raise UserError(f"these models answer {', '.join(labels)}: evaluate one label at a time")
    rivals = [plan.compare_with] if plan.compare_with else []
    if (rivals or plan.by_columns or plan.rooms) and any(
        model.card.classes for model in [*models, *rivals]
    ):
        raise UserError(
            "--compare-with, --by and --rooms count referrals, so they need yes-or-no models"
        )
    label = column_name(plan.label or labels[0])
    listed = read_manifests(
        manifests, label, classes=models[0].card.classes or (), keep_unlabelled=True
    )
    listed = [replace(r, age_group=r.age_group or plan.age_group) for r in listed]
    by_columns = [column_name(column) for column in plan.by_columns]
    referrals.check_columns([r.columns for r in listed], by_columns)
    recordings = selection.worth_scoring(listed, label)
    wanted = selection.from_sources(recordings, plan.sources)

    parts: Iterator[_Part]
    if plan.folds is not None or plan.leave_source_out:
        rows = "each source left out" if plan.leave_source_out else f"{plan.folds} folds by subject"
        parts = _retrained(models[0], recordings, {r.path for r in wanted}, plan, out)
    else:
        met = selection.seen_subjects([*models, *rivals], listed)
        split = plan.split or selection.default_split(recordings, met)
        rows = {"all": "all rows", "unseen": "the unseen subjects"}.get(split, f"the {split} split")
        chosen = selection.from_split(wanted, split, met)
        parts = iter([("", models, chosen)])

    scored: list[Scored] = []
    degraded: list[Scored] = []
    by_rival: list[Scored] = []
    in_rooms: dict[str, list[Scored]] = {}
    seen: set[str] = set()
    for name, part_models, held_out in parts:
        out.mkdir(parents=True, exist_ok=True)  # Before the slow work, in case it can't be made.
        seen |= selection.seen_subjects([*part_models, *rivals], listed) & {
            r.subject for r in held_out
        }
        scored += score_recordings(part_models, held_out, round_name=name)
        if rivals:
            by_rival += score_recordings(rivals, held_out, round_name=name)
        if plan.littmann:
            degraded += score_recordings(part_models, held_out, littmann=True, round_name=name)
        for room, own in score_in_rooms(part_models, held_out, name).items() if plan.rooms else ():
            in_rooms.setdefault(room, []).extend(own)
    summary = summarise(
        scored,
        rows=f"{rows} of {', '.join(map(str, manifests))}",
        label=label,
        force=plan.force,
        seen=frozenset(seen),
        prevalences=plan.prevalences,
        through_littmann=degraded,
        by_columns=by_columns,
        by_other_model=by_rival,
    )
    if in_rooms:
        each = {QUIET: scored, **in_rooms}
        summary["rooms"] = outcomes_by_room({room: exams_of(own) for room, own in each.items()})
    summary["model"]["name"] = " + ".join(model.card.name for model in models)
    return summary


def _retrained(
    model: Model, recordings: Sequence[Recording], wanted: set[Path], plan: Plan, out: Path
) -> Iterator[_Part]:
    recipe = Recipe.of(model.card)
    recipe = replace(recipe, epochs=plan.epochs or recipe.epochs)
    if plan.folds is None:
        rounds, folder = splits.leave_one_source_out(recordings), out / "sources"
    else:
        rounds, folder = (
            splits.cross_validation([r for r in recordings if r.path in wanted], plan.folds),
            out / f"{plan.folds}-folds",
        )
    rounds = [
        (name, rows)
        for name, rows in rounds
        if any(r.split == "test" and r.path in wanted for r in rows)
    ]
    for name, trained, held_out in train_rounds(rounds, recipe, folder):
        yield name, [trained], [r for r in held_out if r.path in wanted]

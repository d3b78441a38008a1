"""From labelled recordings to a model bundle."""

import hashlib
import json
import shutil
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hsagent.analysis import ANALYSIS_VERSION
from hsagent.errors import UserError
from hsagent.messages.ages import AGE_GROUPS
from hsagent.messages.assessment import Finding
from hsagent.messages.scope import people_named
from hsagent.models.card import CARD_FILE, WEIGHTS_FILE, Card, Trait, WindowCard, card_text
from hsagent.models.findings import combine
from hsagent.models.litert import Network
from hsagent.models.runner import Model, self_test_tensors
from hstrainer.architectures.interface import Design, find_design
from hstrainer.export import evidence
from hstrainer.export.trial import judged_card, rows_to_judge, trial_digest
from hstrainer.manifest.reading import classes_of
from hstrainer.manifest.recording import Recording
from hstrainer.progress import say
from hstrainer.saving import FLOAT_FILE, save, save_arrays
from hstrainer.training.ages import ages_for
from hstrainer.training.cache import CLEAN, LITTMANN, load_examples
from hstrainer.training.dataset import Dataset, gather
from hstrainer.training.decisions import judge
from hstrainer.training.grading import TRAIT_OUTPUTS, GradedMurmurs
from hstrainer.training.pretraining import Weights, donors_of, graft, inherit, load_parent
from hstrainer.training.recipe import Recipe
from hstrainer.training.sampling import chances_beside_synthetic, draw_chances

CHECKPOINTS = "checkpoints"
_CALIBRATION_WINDOWS = 300
_TRIAL_RECORDINGS = 500
_SYNTHETIC_SHARE = 0.4
_MURMUR_COPIES = 8
_FRESH_SHARE = 0.15  # Of the typical beats with no murmur, where copies have murmurs too.
_NORMAL_CLASSES = {"n", "normal", "healthy", "control", "none", "absent", "0"}

# Windows' logits by recording, and by variant: 0 is the recording itself, and the rest its copies.
_Logits = dict[int, dict[int, NDArray[np.float32]]]


def train(recordings: Sequence[Recording], recipe: Recipe, out: Path) -> Model:
    """Fit on the `train` rows, set thresholds on the `val` rows, and judge on the `test` rows.

    No `test` row is read until the weights and thresholds are written. Run again, it resumes an
    interrupted training and returns a finished one. Rows with no label serve only as further sites
    of their visit.
    """
    design = find_design(recipe.architecture, recipe.preset, recipe.options)
    parent = load_parent(recipe, design)
    recipe = _completed(recipe, design, parent, recordings)
    out.mkdir(parents=True, exist_ok=True)
    dataset = gather(recordings, recipe, design, parent)
    tag = _tag(recipe, dataset, donors_of(design, parent))
    model = _finished(out, tag) or _build(dataset, recipe, design, parent, out, tag)
    return _judged(model, dataset, recordings)


def _completed(
    recipe: Recipe, design: Design, parent: Model | None, recordings: Sequence[Recording]
) -> Recipe:
    """The recipe with every default filled in, as the bundle will keep it."""
    can_add = not (classes_of(recordings) or design.needs_pretrained or design.branches)
    share = recipe.synthetic_murmurs
    if share and not can_add:
        raise UserError("synthetic murmurs need a yes-or-no label, and a trunk that is not frozen")
    if share is None:
        has_a_place = recipe.copies != 0 or design.takes_murmurs
        share = _SYNTHETIC_SHARE if can_add and has_a_place and recipe.label == "murmur" else 0.0
    copies = recipe.copies
    if copies is None:
        copies = max(design.copies, _MURMUR_COPIES) if share else design.copies
    if recipe.synthetic_murmurs and not (copies or design.takes_murmurs):
        raise UserError("this network meets synthetic murmurs only in copies: raise --copies")
    return replace(
        recipe,
        epochs=recipe.epochs or design.epochs,
        copies=copies,
        ages=ages_for(recipe, [r for r in recordings if r.split != "test"], parent),
        synthetic_murmurs=share,
    )


def _build(
    dataset: Dataset, recipe: Recipe, design: Design, parent: Model | None, out: Path, tag: str
) -> Model:
    members, variants = _fit(dataset, recipe, design, parent, out / CHECKPOINTS, tag)
    scored = 1 if dataset.graded else None
    held_out = {index: found.pop(0)[:, :scored] for index, found in variants.items() if 0 in found}
    in_rooms = {i: [logits[:, :scored] for logits in variants[i].values()] for i in held_out}
    ages = [group for group in AGE_GROUPS if group in recipe.ages]
    aims = recipe.sensitivity, recipe.specificity
    fields = judge(dataset.recordings, dataset.targets, held_out, *aims, ages, in_rooms=in_rooms)
    content, precision, checks = _convert(dataset, recipe, design, members)
    fields["figures"]["conversion"] = checks
    credits = [*recipe.credits, *evidence.credits_of(dataset.recordings)]
    met = {r.key[:8] for r in dataset.recordings}
    for donor in donors_of(design, parent):
        credits += donor.card.credits
        met |= set(donor.card.trained_on)
    card = Card(
        name=recipe.model_name,
        label=recipe.label,
        classes=dataset.classes or None,
        normal_class=next((c for c in dataset.classes if c.casefold() in _NORMAL_CLASSES), None),
        population=recipe.population or people_named(ages),
        architecture=recipe.architecture,
        precision=precision,
        analysis_version=ANALYSIS_VERSION,
        window=WindowCard(**asdict(design.window)),
        inputs=dataset.inputs,
        self_test=Network(content).run(self_test_tensors(dataset.shapes)).tolist(),
        sha256=hashlib.sha256(content).hexdigest(),
        credits=tuple(dict.fromkeys(credits)),
        recipe=recipe.as_fields() | {"run": tag},
        trained_on=tuple(sorted(met)),
        **fields,
    )
    save_arrays(out / FLOAT_FILE, card.sha256, [array for member in members for array in member])
    save(out / WEIGHTS_FILE, content)
    save(out / CARD_FILE, card_text(card).encode())
    shutil.rmtree(out / CHECKPOINTS)
    return Model(out)


def _judged(model: Model, dataset: Dataset, recordings: Sequence[Recording]) -> Model:
    """The bundle with the uses that the test rows support, unless they have judged it already."""
    if dataset.classes:
        return model
    rows = rows_to_judge(model, recordings)
    digest = trial_digest(rows)
    earlier = model.card.recipe.get("judged")
    if earlier == digest or not (rows or earlier):
        return model
    traits = {name: Trait(output=output) for name, output in TRAIT_OUTPUTS.items()}
    # On trial, it tells every trait that it has an output for.
    claims = {"traits": traits, "partial_traits": {}, "names_loudest_site": True}
    model.card = model.card.model_copy(
        update=(claims if dataset.graded else {})
        | {"recipe": model.card.recipe | {"judged": digest}}
    )
    say(f"Judging it on {len(rows)} test recordings, which can take some minutes")
    card = judged_card(model, rows, {r.source for r in dataset.recordings})
    save(model.folder / CARD_FILE, card_text(card).encode())
    return Model(model.folder)


def predict(
    model: Model, recordings: Sequence[Recording], *, littmann: bool = False
) -> list[Finding | None]:
    """The agent's findings, from cached windows and with no quality gate."""
    wanted = [(recording, [LITTMANN if littmann else CLEAN]) for recording in recordings]
    examples = load_examples(wanted, list(model.feeds), model.window, model.card.analysis_version)
    scores: list[list[NDArray[np.float32]]] = [[] for _ in recordings]
    for row, owner in enumerate(examples.owner):
        tensors = {n: feed.prepare(examples.values[n][row]) for n, feed in model.feeds.items()}
        scores[owner].append(model.run(tensors))
    return [combine([model], {model.id: found}).get(model.label) for found in scores]


def _tag(recipe: Recipe, dataset: Dataset, donors: Sequence[Model]) -> str:
    """Changes with anything that the result depends on, so a stale checkpoint is never resumed."""
    rows = [(r.key, r.source, r.split, r.label, r.age_group) for r in dataset.recordings]
    described = [recipe.as_fields(), rows, "".join(d.card.sha256 for d in donors) or None]
    digest = hashlib.sha256(json.dumps(described, sort_keys=True).encode())
    for values in dataset.examples.values.values():
        digest.update(np.ascontiguousarray(values).data)
    return digest.hexdigest()[:16]


def _finished(out: Path, tag: str) -> Model | None:
    try:
        model = Model(out)
    except UserError:
        return None
    return model if model.card.recipe.get("run") == tag else None


def _fit(
    dataset: Dataset, recipe: Recipe, design: Design, parent: Model | None, folder: Path, tag: str
) -> tuple[list[Weights], _Logits]:
    """Each network's weights, and its logits for the recordings that it never met."""
    from hstrainer.backend import keras
    from hstrainer.training.fitting import Fitter, TrainingRows
    from hstrainer.training.networks import build_member, load_members

    examples, sources = dataset.examples, [r.source for r in dataset.recordings]
    trained = {
        donor.card.name: [member.get_weights() for member in load_members(donor)]
        for donor in donors_of(design, parent)
    }
    fitter, members, grading, weigh = None, [], None, draw_chances
    if recipe.synthetic_murmurs:
        fresh_share = _FRESH_SHARE if recipe.copies else recipe.synthetic_murmurs
        grading = GradedMurmurs(
            dataset.recordings, dataset.targets, fresh_share * design.takes_murmurs
        )
        weigh = chances_beside_synthetic
    assert examples.murmurs is not None and examples.variant is not None
    held_out: _Logits = {}
    for number, (taught, withheld) in enumerate(dataset.rounds):
        seed = recipe.seed * 1000 + number
        keras.utils.set_random_seed(seed)
        fresh = build_member(design, dataset.shapes, dataset.outputs)
        start = fresh.get_weights()
        own = {name: each[number % len(each)] for name, each in trained.items()}
        if parent:
            start = inherit(start, own[parent.card.name], parent, dataset.classes)
        elif own:
            start = graft(fresh, design, own)
        fitter = fitter or Fitter(fresh, design, grading)
        rows = examples.rows_of(taught, copies=True)
        chances = weigh(examples.owner[rows], sources, dataset.targets)
        lesson = TrainingRows(examples, dataset.targets, rows, chances, recipe.epochs or 1, seed)
        name = f"Network {number + 1} of {recipe.ensemble}" if recipe.ensemble > 1 else "Training"
        fitter.fit(lesson, start, folder / f"network-{number + 1}.npz", tag, name)
        members.append(fitter.network.get_weights())
        rows = examples.rows_of(withheld, copies=True)
        rows = rows[examples.murmurs[rows, 0] < 0]
        logits, owners, variants = (
            fitter.logits(examples, rows),
            examples.owner[rows],
            examples.variant[rows],
        )
        for owner, variant in dict.fromkeys(zip(owners.tolist(), variants.tolist(), strict=True)):
            held_out.setdefault(owner, {})[variant] = logits[
                (owners == owner) & (variants == variant)
            ]
    return members, held_out


def _convert(
    dataset: Dataset, recipe: Recipe, design: Design, members: Sequence[Weights]
) -> tuple[bytes, str, dict[str, dict[str, float]]]:
    from hstrainer.backend import tf
    from hstrainer.export.quantisation import Trial, quantise
    from hstrainer.training.networks import averaged, build_member

    say("Converting to TFLite")
    singles = [build_member(design, dataset.shapes, dataset.outputs, 1) for _ in members]
    for single, weights in zip(singles, members, strict=True):
        single.set_weights(weights)
    network, examples = averaged(singles), dataset.examples
    rng = np.random.default_rng(recipe.seed)
    taught = examples.rows_of(dataset.rounds[0][0], copies=True)
    calibration = examples.batch(rng.permutation(taught)[:_CALIBRATION_WINDOWS])
    withheld = [i for _, held in dataset.rounds for i in held if dataset.targets[i] >= 0]
    rows = examples.rows_of(rng.permutation(withheld)[:_TRIAL_RECORDINGS].tolist())
    infer = tf.function(lambda batch: network(batch, training=False), autograph=False)
    logits = np.concatenate([infer(examples.batch(row[None])).numpy() for row in rows])
    trial = Trial(
        examples.batch(rows), examples.owner[rows], dataset.targets, logits, not dataset.classes
    )
    converted = quantise(network, calibration, trial)
    return converted.content, converted.precision, converted.checks

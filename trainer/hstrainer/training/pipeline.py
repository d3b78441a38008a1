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
from hsagent.messages.assessment import Finding
from hsagent.models.card import CARD_FILE, WEIGHTS_FILE, Card, WindowCard, card_text
from hsagent.models.catalogue import locate
from hsagent.models.findings import combine
from hsagent.models.litert import Network
from hsagent.models.runner import Model, self_test_tensors
from hstrainer.architectures.interface import Design, find_design
from hstrainer.data.cache import CLEAN, LITTMANN, load_examples
from hstrainer.data.recording import Recording
from hstrainer.export import evidence
from hstrainer.progress import say
from hstrainer.saving import FLOAT_FILE, save, save_arrays
from hstrainer.training.dataset import Dataset, gather
from hstrainer.training.decisions import judge
from hstrainer.training.recipe import Recipe
from hstrainer.training.sampling import draw_chances

CHECKPOINTS = "checkpoints"
_CALIBRATION_WINDOWS = 300
_TRIAL_RECORDINGS = 500
_NORMAL_CLASSES = {"n", "normal", "healthy", "control", "none", "absent", "0"}

Weights = list[NDArray[np.float32]]


def train(recordings: Sequence[Recording], recipe: Recipe, out: Path) -> Model:
    """Fit on the `train` rows and calibrate on the `val` rows. No `test` row is read.

    Run again, it resumes an interrupted training and returns a finished one. Rows with no label
    serve only as further sites of their visit.
    """
    design = find_design(recipe.architecture, recipe.preset, recipe.options)
    recipe = replace(
        recipe,
        epochs=recipe.epochs or design.epochs,
        copies=design.copies if recipe.copies is None else recipe.copies,
    )
    parent = _parent(recipe, design)
    out.mkdir(parents=True, exist_ok=True)
    dataset = gather(recordings, recipe, design, parent)
    tag = _tag(recipe, dataset, parent)
    if finished := _finished(out, tag):
        return finished

    members, held_out = _fit(dataset, recipe, design, parent, out / CHECKPOINTS, tag)
    fields = judge(dataset.recordings, dataset.targets, held_out, recipe.sensitivity)
    content, precision, checks = _convert(dataset, recipe, design, members)
    fields["figures"]["conversion"] = checks
    credits = [*recipe.credits, *evidence.credits_of(dataset.recordings)]
    met = {r.key[:8] for r in dataset.recordings}
    if parent:
        credits += parent.card.credits
        met |= set(parent.card.trained_on)
    card = Card(
        name=recipe.model_name,
        label=recipe.label,
        classes=dataset.classes or None,
        normal_class=next((c for c in dataset.classes if c.casefold() in _NORMAL_CLASSES), None),
        population=recipe.population or evidence.population_of(dataset.recordings),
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


def predict(
    model: Model, recordings: Sequence[Recording], *, littmann: bool = False
) -> list[Finding | None]:
    """The agent's findings, from cached windows and with no quality gate."""
    wanted = [(recording, [LITTMANN if littmann else CLEAN]) for recording in recordings]
    examples = load_examples(wanted, list(model.feeds), model.window)
    scores: list[list[NDArray[np.float32]]] = [[] for _ in recordings]
    for row, owner in enumerate(examples.owner):
        tensors = {n: feed.prepare(examples.values[n][row]) for n, feed in model.feeds.items()}
        scores[owner].append(model.run(tensors))
    return [combine([model], {model.id: found}).get(model.label) for found in scores]


def _parent(recipe: Recipe, design: Design) -> Model | None:
    if recipe.pretrained is None:
        return None
    parent = Model(locate(recipe.pretrained))
    theirs = Recipe.of(parent.card)
    same_network = (theirs.architecture, theirs.preset) == (recipe.architecture, recipe.preset)
    if not same_network or tuple(parent.feeds) != design.inputs:
        raise _mismatch(parent)
    return parent


def _mismatch(parent: Model) -> UserError:
    theirs = Recipe.of(parent.card)
    options = "".join(f" --option {key}={value}" for key, value in theirs.options.items())
    return UserError(
        f"to start from {parent.id}, use its network: --arch {theirs.architecture} --preset"
        f" {theirs.preset}{options}"
    )


def _tag(recipe: Recipe, dataset: Dataset, parent: Model | None) -> str:
    """Changes with anything that the result depends on, so a stale checkpoint is never resumed."""
    rows = [(r.key, r.source, r.split, r.label) for r in dataset.recordings]
    described = [recipe.as_fields(), rows, parent and parent.card.sha256]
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
) -> tuple[list[Weights], dict[int, NDArray[np.float32]]]:
    """Each network's weights, and its window logits for the recordings that it never met."""
    from hstrainer.backend import keras
    from hstrainer.training.fitting import Fitter, TrainingRows
    from hstrainer.training.networks import build_member, load_members

    examples, sources = dataset.examples, [r.source for r in dataset.recordings]
    inherited = [member.get_weights() for member in load_members(parent)] if parent else []
    fitter, members = None, []
    held_out: dict[int, NDArray[np.float32]] = {}
    for number, (taught, withheld) in enumerate(dataset.rounds):
        seed = recipe.seed * 1000 + number
        keras.utils.set_random_seed(seed)
        fresh = build_member(design, dataset.shapes, dataset.outputs)
        start = fresh.get_weights()
        if parent:
            start = _inherit(start, inherited[number % len(inherited)], parent)
        fitter = fitter or Fitter(fresh, design)
        rows = examples.rows_of(taught, copies=True)
        chances = draw_chances(examples.owner[rows], sources, dataset.targets)
        lesson = TrainingRows(examples, dataset.targets, rows, chances, recipe.epochs or 1, seed)
        name = f"Network {number + 1} of {recipe.ensemble}" if recipe.ensemble > 1 else "Training"
        fitter.fit(lesson, start, folder / f"network-{number + 1}.npz", tag, name)
        members.append(fitter.network.get_weights())
        rows = examples.rows_of(withheld)
        logits, owners = fitter.logits(examples, rows), examples.owner[rows]
        held_out |= {int(owner): logits[owners == owner] for owner in np.unique(owners)}
    return members, held_out


def _inherit(fresh: Weights, trained: Weights, parent: Model) -> Weights:
    """The output layer, a kernel and a bias, starts afresh only if the classes differ in number."""
    if [w.shape for w in fresh[:-2]] != [w.shape for w in trained[:-2]]:
        raise _mismatch(parent)
    return trained if fresh[-1].shape == trained[-1].shape else trained[:-2] + fresh[-2:]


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
    trial = Trial(examples.batch(rows), examples.owner[rows], dataset.targets, logits)
    converted = quantise(network, calibration, trial)
    return converted.content, converted.precision, converted.checks

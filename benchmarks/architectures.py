"""Trains the variants that Li, Wang and Xiong et al. compare, and prints a table.

    python -m benchmarks.architectures dual MANIFEST --label abnormal --source training-a --folds 5
    python -m benchmarks.architectures lcacnn MANIFEST --label murmur

The networks stay in floating point and see every window, with no quality gate or calibration. A
recording's score is the mean of its windows' logits. `hstrain evaluate` measures a real bundle.
"""

import sys
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import numpy as np
import typer
from numpy.typing import NDArray
from scipy.special import expit, softmax

from hstrainer import metrics
from hstrainer.architectures.interface import find_design
from hstrainer.backend import keras
from hstrainer.manifest.reading import classes_of, read_manifests, targets_of
from hstrainer.manifest.recording import Recording
from hstrainer.manifest.splits import cross_validation
from hstrainer.training.dataset import gather
from hstrainer.training.fitting import Fitter, TrainingRows
from hstrainer.training.networks import build_member
from hstrainer.training.recipe import Recipe
from hstrainer.training.sampling import draw_chances

# Each list starts with the paper's own system.
VARIANTS = {
    "dual": [
        *(
            f"signals={signals},branches={branches}"
            for branches in ("both", "features", "deep")
            for signals in ("both", "ecg", "pcg")
        ),
        "branches=features,selection=off",
    ],
    "lcacnn": [
        *(f"map={kind}" for kind in ("fused", "mel", "envelope")),
        *(f"attention={kind}" for kind in ("none", "se", "cbam")),
    ],
    "gadf-vit": [f"picture={kind}" for kind in ("gadf", "mtf", "stft", "mfcc", "none")],
}

Logits = dict[Recording, NDArray[np.float32]]


def held_out_logits(recipe: Recipe, rounds: Sequence[Sequence[Recording]], split: str) -> Logits:
    """In each round a network learns the `train` rows and scores those of `split`."""
    design = find_design(recipe.architecture, recipe.preset, recipe.options)
    if design.branches:
        sys.exit("this trains from scratch: measure pretrained branches with hstrain evaluate")
    recipe = replace(recipe, copies=design.copies)
    fitter, found = None, {}
    for rows in rounds:
        # `gather` loads the train and val rows only, so the rows to score go in as val.
        chosen = [r for r in rows if r.split == "train"]
        chosen += [replace(r, split="val") for r in rows if r.split == split]
        material = gather(chosen, recipe, design, None)
        examples, ((taught, withheld),) = material.examples, material.rounds
        keras.utils.set_random_seed(recipe.seed)
        network = build_member(design, material.shapes, material.outputs)
        fitter = fitter or Fitter(network, design)
        windows = examples.rows_of(taught, copies=True)
        sources = [r.source for r in material.recordings]
        chances = draw_chances(examples.owner[windows], sources, material.targets)
        lesson = TrainingRows(
            examples, material.targets, windows, chances, design.epochs, recipe.seed
        )
        with tempfile.TemporaryDirectory() as folder:
            fitter.fit(lesson, network.get_weights(), Path(folder, "state.npz"), "", "Training")
        windows = examples.rows_of(withheld)
        logits, owners = fitter.logits(examples, windows), examples.owner[windows]
        found |= {material.recordings[i]: logits[owners == i].mean(0) for i in np.unique(owners)}
    return found


def table_row(variant: str, found: Logits, first: Logits) -> str:
    rows = [r for r in found if r in first]
    classes, subjects = classes_of(rows), [r.subject for r in rows]
    targets, logits = targets_of(rows, classes), np.array([found[r] for r in rows])
    if classes:
        figures = metrics.multiclass_figures(targets, softmax(logits, axis=1), subjects)
        gain = None
    else:
        scores = logits[:, 0]
        figures = metrics.binary_figures(targets, expit(scores), scores > 0, subjects)
        gain = metrics.auc_gain(targets, [scores], [[first[r][0] for r in rows]], subjects)
    estimates = (figures["auc"], gain, figures["accuracy"], figures["g_mean"])
    cells = [str(estimate or "") for estimate in estimates]
    return f"| {' | '.join([variant, str(len(rows)), *cells])} |"


def main(
    architecture: Annotated[str, typer.Argument(help=", ".join(VARIANTS))],
    manifest: Path,
    label: Annotated[str, typer.Option()],
    source: Annotated[str | None, typer.Option(help="Use only this source's rows.")] = None,
    folds: Annotated[int | None, typer.Option(help="Cross-validate by subject.")] = None,
    split: Annotated[str, typer.Option(help="val to choose a design, test to report it.")] = "test",
    variant: Annotated[list[str] | None, typer.Option(help="KEY=VALUE,... Default: all.")] = None,
) -> None:
    if architecture not in VARIANTS:
        sys.exit(f"choose from {', '.join(VARIANTS)}")
    recordings = [r for r in read_manifests([manifest], label) if source in (None, r.source)]
    rounds = [rows for _, rows in cross_validation(recordings, folds)] if folds else [recordings]
    print("| Variant | Recordings | AUC | Against the first | Accuracy | G-mean |")
    print("|---" * 6 + "|")
    first: Logits = {}
    for text in variant or VARIANTS[architecture]:
        options = dict(pair.split("=") for pair in text.split(","))
        found = held_out_logits(Recipe(label, architecture, options=options), rounds, split)
        first = first or found
        print(table_row(text, found, first), flush=True)


if __name__ == "__main__":
    typer.run(main)

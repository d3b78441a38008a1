"""`hstrain segmenter`"""

import json
from pathlib import Path
from typing import Annotated, Literal

import typer

from hsagent.errors import UserError


def command(
    manifests: Annotated[list[Path], typer.Argument(help="Manifests with a `segments` column.")],
    out: Annotated[
        Path | None,
        typer.Option(help="Fit on the train rows and write here. Without it, score the agent's."),
    ] = None,
    split: Annotated[Literal["train", "val", "test"], typer.Option(help="Rows to score.")] = "val",
    noise: Annotated[
        list[Path] | None, typer.Option(help="A manifest of sounds with no heart. Repeatable.")
    ] = None,
    lungs: Annotated[
        list[Path] | None,
        typer.Option(help="A manifest of people's lungs, where a heart may be heard. Repeatable."),
    ] = None,
    steps: Annotated[int, typer.Option(min=20, help="Batches to train the network on.")] = 7000,
) -> None:
    """Fit the heart-sound segmenter, and score it against labels."""
    from hsagent.analysis.segmenter.parameters import bundled_parameters
    from hstrainer.analysis.emissions import fit_network, read_hearts
    from hstrainer.analysis.segmenter import score
    from hstrainer.augmentation.backgrounds import read_backgrounds
    from hstrainer.manifest.reading import read_manifests
    from hstrainer.progress import shown

    labelled = [r for r in read_manifests(manifests) if r.segments and r.quality is not False]
    if not labelled:
        raise UserError("no good recording has a `segments` file; add that column to the manifest")
    parameters = bundled_parameters()
    if out:
        out.parent.mkdir(parents=True, exist_ok=True)
        training = [r for r in labelled if r.split == "train"]
        hearts = read_hearts(shown(training, len(training), "Reading"))
        backgrounds = [b for b in read_backgrounds(noise or (), lungs or ()) if b.split == "train"]
        parameters = fit_network(hearts, backgrounds, steps)
        out.write_text(json.dumps(parameters.to_json(), separators=(",", ":")) + "\n")
    rows = [r for r in labelled if r.split == split]
    if not rows:
        raise UserError(f"no labelled recording is in the {split} split; choose another --split")
    scores = score(shown(rows, len(rows), "Scoring"), parameters)
    for group, found in scores.items():
        print(json.dumps({"group": group, **found.figures()}))

"""`hstrain segmenter`"""

import json
from pathlib import Path
from typing import Annotated

import typer

from hstrainer.cli.analysis_options import Lungs, Noise, Out, Split


def command(
    manifests: Annotated[list[Path], typer.Argument(help="Manifests with a `segments` column.")],
    out: Out = None,
    split: Split = "val",
    noise: Noise = None,
    lungs: Lungs = None,
    steps: Annotated[int, typer.Option(min=20, help="Batches to train the network on.")] = 10000,
    rhythms: Annotated[
        Path | None,
        typer.Option(help="A table of real intervals, on which to score the rate and the rhythm."),
    ] = None,
) -> None:
    """Fit the heart-sound segmenter, and score it against labels."""
    from hstrainer.analysis.refitting import Material, segmenter_figures

    material = Material.read(manifests, noise, lungs)
    for row in segmenter_figures(material, split, out, steps, rhythms):
        print(json.dumps(row))

"""`hstrain gate`"""

import json
from pathlib import Path
from typing import Annotated

import typer

from hstrainer.cli.analysis_options import Lungs, Noise, Out, Split


def command(
    manifests: Annotated[list[Path], typer.Argument(help="With `quality` or `segments` columns.")],
    out: Out = None,
    split: Split = "val",
    noise: Noise = None,
    lungs: Lungs = None,
) -> None:
    """Train the quality gate, and report what passes it."""
    from hstrainer.analysis.refitting import Material, gate_figures

    for row in gate_figures(Material.read(manifests, noise, lungs), split, out):
        print(json.dumps(row))

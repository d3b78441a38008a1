"""The options that `hstrain segmenter` and `hstrain gate` share."""

from pathlib import Path
from typing import Annotated, Literal

import typer

Out = Annotated[
    Path | None,
    typer.Option(help="Fit on the train rows and write here. Without it, score the agent's."),
]
Split = Annotated[Literal["train", "val", "test"], typer.Option(help="Rows to score.")]
Noise = Annotated[
    list[Path] | None, typer.Option(help="A manifest of sounds with no heart. Repeatable.")
]
Lungs = Annotated[
    list[Path] | None,
    typer.Option(help="A manifest of people's lungs, where a heart may be heard. Repeatable."),
]

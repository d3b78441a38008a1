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
) -> None:
    """Fit the heart-sound segmenter, and score it against labels."""
    from hsagent.analysis.segmenter.parameters import bundled_parameters
    from hstrainer.data.manifest import read_manifests
    from hstrainer.progress import shown
    from hstrainer.segmenter.fitting import fit_segmenter
    from hstrainer.segmenter.study import examples, score

    labelled = [r for r in read_manifests(manifests) if r.segments and r.quality is not False]
    if not labelled:
        raise UserError("no good recording has a `segments` file; add that column to the manifest")
    parameters = bundled_parameters()
    if out:
        out.parent.mkdir(parents=True, exist_ok=True)
        training = [r for r in labelled if r.split == "train"]
        parameters = fit_segmenter(examples(shown(training, len(training), "Reading")))
        out.write_text(json.dumps(parameters.to_json()) + "\n")
    rows = [r for r in labelled if r.split == split]
    if not rows:
        raise UserError(f"no labelled recording is in the {split} split; choose another --split")
    scores = score(shown(rows, len(rows), "Scoring"), parameters)
    for group, found in scores.items():
        print(json.dumps({"group": group, **found.figures()}))

"""`hstrain gate`"""

import json
from pathlib import Path
from typing import Annotated, Literal

import typer

from hsagent.errors import UserError


def command(
    manifests: Annotated[list[Path], typer.Argument(help="With `quality` or `segments` columns.")],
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
) -> None:
    """Train the quality gate, and report what passes it."""
    from functools import cache

    import numpy as np

    from hsagent.analysis.quality.gate import bundled_gate
    from hstrainer.analysis.gate import fit_gate, pass_rates
    from hstrainer.analysis.gate_cases import cases, thinned
    from hstrainer.analysis.gate_windows import Hearing, hear
    from hstrainer.augmentation.backgrounds import read_backgrounds
    from hstrainer.manifest.reading import read_manifests
    from hstrainer.progress import shown

    # A manikin's manifest lists hearts and lungs together, and is given for each in turn.
    recordings = [r for r in read_manifests(manifests) if r.columns.get("heart") != ""]
    backgrounds = read_backgrounds(noise or (), lungs or ())

    @cache
    def hearings(name: str, most: int) -> list[Hearing]:
        rows = [recording for recording in recordings if recording.split == name]
        if not rows:
            raise UserError(f"no recording is in the {name} split")
        rows = thinned(rows, most)
        rng = np.random.default_rng(list(name.encode()))  # Each split has its own synthetic sounds.
        others = [background for background in backgrounds if background.split == name]
        return [hear(c) for c in cases(shown(rows, len(rows), f"Hearing {name}"), rng, others)]

    if out:
        out.parent.mkdir(parents=True, exist_ok=True)
        gate = fit_gate(hearings("train", 900), hearings("val", 300))
        out.write_text(json.dumps(gate.to_json(), separators=(",", ":")) + "\n")
    else:
        gate = bundled_gate()
    for row in pass_rates(gate, hearings(split, 300 if out else len(recordings))):
        print(json.dumps(row))

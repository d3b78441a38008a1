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
) -> None:
    """Train the quality gate, and report what passes it."""
    from functools import cache

    import numpy as np

    from hsagent.analysis.quality.gate import bundled_gate
    from hstrainer.data.manifest import read_manifests
    from hstrainer.gate.cases import cases
    from hstrainer.gate.fitting import fit_gate, pass_rates
    from hstrainer.gate.hearing import Hearing, hear
    from hstrainer.progress import shown

    recordings = read_manifests(manifests)

    @cache
    def hearings(name: str) -> list[Hearing]:
        rows = [recording for recording in recordings if recording.split == name]
        if not rows:
            raise UserError(f"no recording is in the {name} split")
        rng = np.random.default_rng(list(name.encode()))  # Each split has its own synthetic sounds.
        return [hear(case) for case in cases(shown(rows, len(rows), f"Hearing {name}"), rng)]

    if out:
        out.parent.mkdir(parents=True, exist_ok=True)
        gate = fit_gate(hearings("train"), hearings("val"))
        out.write_text(json.dumps(gate.to_json(), separators=(",", ":")) + "\n")
    else:
        gate = bundled_gate()
    for row in pass_rates(gate, hearings(split)):
        print(json.dumps(row))

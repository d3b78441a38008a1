"""`hstrain explain`."""

from pathlib import Path
from typing import Annotated

import typer

_MANIFEST_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls")


def command(
    model: Annotated[str, typer.Argument(metavar="DIR", help="A bundle, or a bundled name.")],
    paths: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE|MANIFEST...",
            help="Recordings to explain. A manifest's train rows are what they are compared with;"
            " given alone, its held-out rows are explained.",
        ),
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to write. [default: explanation-NAME]")
    ] = None,
    count: Annotated[int, typer.Option(min=1, help="How many of a manifest's rows.")] = 12,
    ecg: Annotated[Path | None, typer.Option(help="The ECG of a single recording.")] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Explain recordings that the quality gate refuses too.")
    ] = False,
) -> None:
    """Draw SHAP-style attributions over the segmented waveform, and rank the features."""
    from hsagent.errors import UserError
    from hsagent.models.catalogue import locate
    from hsagent.models.runner import Model
    from hstrainer.evaluation.wording import table_text
    from hstrainer.explanation.run import JSON_FILE, explain

    manifests = [path for path in paths if path.suffix.lower() in _MANIFEST_SUFFIXES]
    files = [path for path in paths if path not in manifests]
    if ecg and len(files) != 1:
        raise UserError("--ecg belongs to one recording; a manifest has an ecg column")
    bundle = Model(locate(model))
    out = out or Path(f"explanation-{bundle.card.name}")
    found = explain(bundle, files, manifests, out, count=count, ecg=ecg, force=force)

    rows = [["Picture", "Probability", "To explain", "Attributed"]]
    for one in found["recordings"]:
        difference = one["output"] - one["background_output"]
        amounts = (f"{difference:+.2f}", f"{one['attributed']:+.2f}")
        rows.append([one["picture"], f"{one['finding']['probability']:.2f}", *amounts])
        if not one["complete"]:
            typer.echo(
                f"Warning: {one['file']}'s attributions don't add up: take them as rough.", err=True
            )
    typer.echo(table_text(rows))
    if found["ranking"]:
        top = ([f["name"], f"{f['mean_size']:.4f}"] for f in found["ranking"][:10])
        typer.echo("\n" + table_text([["Feature", "Mean size (logits)"], *top]))
    typer.echo(f"Wrote {out / JSON_FILE} and the pictures beside it.", err=True)

"""`hstrain ablate`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from hsagent.errors import UserError


class HeldOut(StrEnum):
    val = "val"
    test = "test"


def command(
    manifests: Annotated[list[Path], typer.Argument(metavar="MANIFEST...")],
    label: Annotated[str, typer.Option(metavar="COLUMN", help="A yes-or-no column.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the tables and their models.")],
    table: Annotated[
        list[int] | None,
        typer.Option(
            min=10,
            max=16,
            help="10 dropout, 11 ECA and inverted residual, 12 CAIM, MDF and MMDF, 13 MDF families,"
            " 14 MMDF families, 15 wavelet bands, 16 MFCC. Repeatable. [default: all]",
        ),
    ] = None,
    preset: Annotated[str, typer.Option(help="edge or paper.")] = "edge",
    epochs: Annotated[int | None, typer.Option(min=1, help="[default: the preset's]")] = None,
    copies: Annotated[
        int | None, typer.Option(min=0, max=100, help="Altered copies. [default: the preset's]")
    ] = None,
    repeats: Annotated[int, typer.Option(min=1, max=20, help="Seeds to train each row with.")] = 1,
    split: Annotated[
        HeldOut, typer.Option(help="Use val to choose a design, and test to report it.")
    ] = HeldOut.test,
    source: Annotated[
        list[str] | None, typer.Option(help="Use only this source's rows. Can be repeated.")
    ] = None,
    folds: Annotated[
        int | None, typer.Option(min=2, max=20, help="Cross-validate by subject, over all rows.")
    ] = None,
    waveform: Annotated[
        bool, typer.Option("--waveform", help="Feed the edge preset the waveform, not envelopes.")
    ] = False,
    whitened: Annotated[
        bool, typer.Option("--whitened", help="Feed it the whitened waveform, as murmur-mdf has.")
    ] = False,
) -> None:
    """Retrain the fusion network with parts removed: Dai et al.'s Tables 10-16. Resumes."""
    from hstrainer.evaluation.selection import from_sources
    from hstrainer.manifest.reading import check_trainable, classes_of, read_manifests

    recordings = from_sources(read_manifests(manifests, label), source or ())
    if classes := classes_of(recordings):
        raise UserError(
            f"the tables compare yes-or-no models, and {label} has {len(classes)} classes"
        )
    check_trainable(recordings)
    if not folds and len({r.label for r in recordings if r.split == split}) < 2:
        raise UserError(f"the {split} split needs recordings of both classes")

    import json

    from hsagent.files.durable import write_atomically
    from hstrainer.evaluation.ablation import TABLES, ablate, table_markdown
    from hstrainer.manifest.tables import column_name
    from hstrainer.training.recipe import Recipe

    options = {"sound": "whitened" if whitened else "waveform"} if waveform or whitened else {}
    recipe = Recipe(
        column_name(label), preset=preset, options=options, epochs=epochs, copies=copies
    )
    for number in table or TABLES:
        measured = ablate(recordings, recipe, number, split.value, repeats, out, folds)
        text = table_markdown(measured)
        write_atomically(out / f"table-{number}.json", json.dumps(measured, indent=1).encode())
        write_atomically(out / f"table-{number}.md", text.encode())
        typer.echo(text)

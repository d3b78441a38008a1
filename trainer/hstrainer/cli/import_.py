"""`hstrain import`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from hsagent.errors import UserError


class Layout(StrEnum):
    physionet2016 = "physionet2016"
    circor = "circor"
    bmd = "bmd"
    ecg = "ecg"
    rhythm = "rhythm"
    noise = "noise"
    lungs = "lungs"
    manikin = "manikin"
    folders = "folders"


def command(
    layout: Annotated[Layout, typer.Argument(help="How the data set is laid out.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The unpacked download.")],
    out: Annotated[Path, typer.Option(metavar="MANIFEST", help="The CSV file to write.")],
    label: Annotated[str, typer.Option(help="For folders: the label column's name.")] = "label",
    subset: Annotated[
        bool,
        typer.Option(
            "--subset", help="Only the records behind the bundled models, in their splits."
        ),
    ] = False,
) -> None:
    """Write a manifest for a published data set, or for a folder of class folders."""
    from hstrainer.manifest.importers import folders
    from hstrainer.manifest.importers.listing import write_manifest
    from hstrainer.manifest.importers.published import import_published

    if not folder.is_dir():
        raise UserError(f"{folder} is not a folder: unpack the download and name its folder")
    if out.is_dir() or out.suffix.lower() in (".xlsx", ".xls"):
        raise UserError(f"--out names the CSV file to write, such as {layout}.csv")
    if layout is Layout.folders and subset:
        raise UserError("--subset is for the published sets, and not for folders")
    if layout is Layout.folders:
        listing = folders.read_layout(folder, label)
    else:
        listing = import_published(layout.value, folder, subset)
    write_manifest(listing, out)
    for quirk, records in listing.notes.items():
        examples = ", ".join(records[:3]) + (", ..." if len(records) > 3 else "")
        typer.echo(f"{quirk}: {len(records)} ({examples})", err=True)
    typer.echo(f"Wrote {out}: {len(listing.rows)} recordings.")
    if layout is Layout.folders:
        typer.echo("Add a subject column if anyone was recorded more than once.", err=True)

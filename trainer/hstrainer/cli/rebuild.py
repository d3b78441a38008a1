"""`hstrain rebuild`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    name: Annotated[str, typer.Argument(help="A bundled model, such as murmur or ischaemia.")],
    out: Annotated[Path, typer.Option(help="For the manifests, and for the bundle as OUT/NAME.")],
    data: Annotated[
        Path, typer.Option(envvar="HSAGENT_DATA", help="Holds each public set, as downloaded.")
    ],
    ship: Annotated[
        bool, typer.Option("--ship", help="Put the result in the package, in the model's place.")
    ] = False,
) -> None:
    """Train and measure a bundled model again, from the public recordings. Resumes."""
    from hstrainer.cli.train import report
    from hstrainer.evaluation.rebuilding import rebuild
    from hstrainer.export import shipping

    model = rebuild(name, data, out)
    report(model)
    if ship:
        shipping.ship(model.folder)

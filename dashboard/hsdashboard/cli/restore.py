from pathlib import Path
from typing import Annotated

import typer

from hsdashboard.cli import options


def command(
    file: Annotated[Path, typer.Argument(help="A file from `hsdashboard backup`.")],
    database: options.Database = None,
    authority: options.AuthorityFolder = options.AUTHORITY_FOLDER,
    replace: Annotated[
        bool, typer.Option("--replace", help="Allow it to replace a database that holds results.")
    ] = False,
    erasures_from: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A later backup, whose erasures are kept.")
    ] = None,
) -> None:
    """Put a backup's database, sound and keys back. Erasures and removals are not undone."""
    from hsdashboard.backup.restoring import restore

    engine = options.opened(database)
    for line in restore(engine, file, authority, replace=replace, erasures_from=erasures_from):
        typer.echo(line)

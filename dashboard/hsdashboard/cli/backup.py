from pathlib import Path
from typing import Annotated

import typer

from hsagent.errors import UserError
from hsdashboard.cli import options


def command(
    file: Annotated[Path, typer.Argument(help="A new file, such as fleet-2026-03-02.zip.")],
    database: options.Database = None,
    authority: options.AuthorityFolder = options.AUTHORITY_FOLDER,
) -> None:
    """Write the database, the sound and the keys to one file. The dashboard may be running."""
    from hsdashboard.backup.saving import back_up
    from hsdashboard.store.database import is_missing

    if is_missing(database):
        raise UserError("there is no database to back up: give --database, or run as its user")
    has_keys = authority.is_dir()
    if not has_keys and authority != options.AUTHORITY_FOLDER:
        raise UserError(f"there is no folder {authority} to take the keys from")
    contents = back_up(options.opened(database), file, authority if has_keys else None)
    typer.echo(f"Wrote {file}: {contents.summary()}.")
    if not has_keys:
        typer.echo(f"It holds no keys, as there is no {authority}: see --authority.", err=True)
    typer.echo("It is not encrypted. Keep it as safe as the server itself.", err=True)

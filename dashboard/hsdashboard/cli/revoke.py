from typing import Annotated

import typer

from hsdashboard.cli import options


def command(
    kiosk: Annotated[str, typer.Argument(help="The ID that it was enrolled with.")],
    authority: options.AuthorityFolder = options.AUTHORITY_FOLDER,
    database: options.Database = None,
) -> None:
    """Withdraw a lost or retired kiosk's certificate. Its results stay."""
    from hsdashboard.fleet.authority import Authority

    Authority(authority).revoke(kiosk)
    typer.echo(f"Revoked {kiosk}. Restart Mosquitto to shut it out.")
    if fault := options.note_revoked(database, kiosk, True):
        typer.echo(f"The pages will show it only as offline, since {fault}.", err=True)

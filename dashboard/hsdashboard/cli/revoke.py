from typing import Annotated

import typer

from hsdashboard.cli import options


def command(
    kiosk: Annotated[str, typer.Argument(help="The ID that it was enrolled with.")],
    authority: options.AuthorityFolder = options.AUTHORITY_FOLDER,
) -> None:
    """Withdraw a lost or retired kiosk's certificate. Its results stay."""
    from hsdashboard.fleet.authority import Authority

    Authority(authority).revoke(kiosk)
    typer.echo(f"Revoked {kiosk}. Restart Mosquitto to shut it out.")

from typing import Annotated

import typer

from hsdashboard.cli import options


def command(
    name: Annotated[str, typer.Argument(help="Who or what will use it.")],
    database: options.Database = None,
    revoke: Annotated[bool, typer.Option("--revoke", help="End this name's tokens.")] = False,
) -> None:
    """Print a new bearer token for the API. It is shown only this once."""
    from hsdashboard.store import accounts

    with options.opened(database).begin() as connection:
        if revoke:
            accounts.revoke_tokens(connection, name)
        said = f"Revoked {name}." if revoke else accounts.add_token(connection, name)
    typer.echo(said, err=revoke)

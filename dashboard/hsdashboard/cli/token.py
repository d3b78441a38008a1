from typing import Annotated

import typer

from hsdashboard.cli import options


def command(
    name: Annotated[str, typer.Argument(help="Who or what will use it.")],
    database: options.Database = None,
    revoke: Annotated[bool, typer.Option("--revoke", help="End this name's tokens.")] = False,
    audio: Annotated[bool, typer.Option("--audio", help="Let it fetch recordings too.")] = False,
    district: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Limit it to this. May be repeated.")
    ] = None,
) -> None:
    """Print a new bearer token for the API. It is shown only this once."""
    from hsdashboard.store import accounts, audit

    with options.opened(database).begin() as connection:
        if revoke:
            accounts.revoke_tokens(connection, name)
            said, logged = f"Revoked {name}.", f"revoked the tokens named {name}"
        else:
            said = accounts.add_token(connection, name, audio, district or ())
            reach = ", ".join(district or ["all districts"]) + ", with sound" * audio
            logged = f"made a token named {name} for {reach}"
        audit.note(connection, accounts.COMMAND_LINE, "changed_rights", detail=logged)
    typer.echo(said, err=revoke)

from pathlib import Path
from typing import Annotated

import typer

from hsdashboard.cli import options


def command(
    name: Annotated[str, typer.Argument(help="The name to sign in with.")],
    database: options.Database = None,
    admin: Annotated[
        bool | None, typer.Option("--admin/--no-admin", help="Whether they may roll out models.")
    ] = None,
    password_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="If not given, a new password is printed.")
    ] = None,
    remove: Annotated[bool, typer.Option("--remove", help="Delete the user.")] = False,
) -> None:
    """Add a user of the pages, or give one a new password."""
    from hsagent.textfile import read_secret
    from hsdashboard.store import accounts

    password = read_secret(password_file) if password_file else accounts.new_password()
    with options.opened(database).begin() as connection:
        if remove:
            accounts.remove_user(connection, name)
        else:
            accounts.set_user(connection, name, password, admin)
    if remove or password_file:
        typer.echo(f"{'Removed' if remove else 'Set the password of'} {name}.", err=True)
    else:
        typer.echo(f"The password of {name}, shown only this once:", err=True)
        typer.echo(password)

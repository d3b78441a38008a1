from typing import Annotated

import typer

from hsdashboard.cli import options


def command(
    days: Annotated[int | None, typer.Argument(help="If not given, it is only shown.")] = None,
    database: options.Database = None,
) -> None:
    """Show or set how long sound is kept. The running dashboard deletes what is older."""
    from hsdashboard.store import sounds

    with options.opened(database).begin() as connection:
        if days is not None:
            sounds.set_retention_days(connection, days)
        typer.echo(f"Sound is kept for {sounds.retention_days(connection)} days after it arrives.")

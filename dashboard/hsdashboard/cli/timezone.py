from typing import Annotated

import typer

from hsdashboard.cli import options


def command(
    zone: Annotated[
        str | None, typer.Argument(help="Such as Africa/Nairobi. If not given, it is only shown.")
    ] = None,
    database: options.Database = None,
) -> None:
    """Show or set the programme's time zone, in which days, months and due dates fall."""
    from hsdashboard.ingest.recount import change_time_zone
    from hsdashboard.store import programme

    with options.opened(database).begin() as connection:
        if zone is not None:
            change_time_zone(connection, programme.zone_named(zone))
        typer.echo(f"Days and due dates follow {programme.time_zone(connection).key}.")

import json
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hsagent.errors import UserError
from hsdashboard.cli import options

if TYPE_CHECKING:
    from sqlalchemy import Connection


def command(
    mapping: Annotated[Path, typer.Argument(help="A TOML file of DHIS2's IDs.")],
    month: Annotated[
        list[str] | None,
        typer.Option(metavar="YYYY-MM", help="Last month if not given. May be repeated."),
    ] = None,
    send: Annotated[bool, typer.Option("--send", help="Send them, and don't print them.")] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Have DHIS2 check them, and save nothing.")
    ] = False,
    token_file: Annotated[
        Path | None, options.option("token-file", "FILE", "A DHIS2 personal access token.")
    ] = None,
    database: options.Database = None,
) -> None:
    """Print a month's totals as a DHIS2 dataValueSet, or send them. It is safe to repeat."""
    from hsagent.files.text import read_secret
    from hsdashboard.dhis2 import sending
    from hsdashboard.dhis2.mapping import read_mapping
    from hsdashboard.dhis2.value_set import value_set
    from hsdashboard.store import accounts, audit

    places, token = read_mapping(mapping), None
    if send or dry_run:
        if not (places.url and token_file):
            raise UserError(f"to reach DHIS2, give --token-file, and its `url` in {mapping}")
        token = read_secret(token_file)
    engine = options.existing(database)
    with engine.connect() as connection:
        months = _months(month or [], connection)
        values = value_set(connection, places, months)
    with engine.begin() as connection:
        detail = f"DHIS2 totals for {', '.join(months)}"
        audit.note(connection, accounts.COMMAND_LINE, "exported", detail=detail)
    if not (places.url and token):
        typer.echo(json.dumps(values, indent=1))
        return
    if places.url.startswith("http:"):
        typer.echo("Without HTTPS, the token crosses the network bare.", err=True)
    summary = sending.send(places.url, token, values, dry_run=dry_run)
    counts = ", ".join(f"{count} {name}" for name, count in summary.counts.items())
    done = "checked, and nothing saved" if dry_run else "sent"
    typer.echo(f"{len(values['dataValues'])} values for {', '.join(months)} {done}: {counts}.")
    if refusals := summary.refusals:
        typer.echo("\n".join(refusals), err=True)
        raise UserError("DHIS2 refused the above. Mend that, and run this again")


def _months(typed: list[str], connection: "Connection") -> list[str]:
    from hsdashboard.reports.totals import MONTH_PATTERN, month_after, month_of
    from hsdashboard.store import programme

    present = month_of(programme.today(programme.time_zone(connection)))
    months = sorted({re.sub(r"^(\d{4})(\d\d)$", r"\1-\2", month.strip()) for month in typed})
    for month in months:
        if not re.fullmatch(MONTH_PATTERN, month) or month > present:
            raise UserError(
                f"--month {month[:20]} is not a month up to this one, written as {present}"
            )
    return months or [month_after(present, -1)]

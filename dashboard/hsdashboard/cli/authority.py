from typing import Annotated

import typer

from hsdashboard.cli import options


def command(
    hosts: Annotated[list[str], typer.Argument(help="The broker's names; kiosks use the first.")],
    authority: options.AuthorityFolder = options.AUTHORITY_FOLDER,
) -> None:
    """Make the fleet's certificate authority, and certificates for the broker and dashboard.

    Run again, it renews only the broker's and the pages', so enrolled kiosks go on working.
    """
    from hsdashboard.fleet.authority import Authority
    from hsdashboard.fleet.web_certificate import issue_web_certificate

    if issue_web_certificate(Authority.create(authority, hosts)):
        typer.echo(f"For HTTPS, have browsers trust {authority / 'web-ca.crt'}, which is new.")
    typer.echo(f"Wrote {authority}. Back up ca.key, and let Mosquitto read broker.key.")

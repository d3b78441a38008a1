from pathlib import Path
from typing import Annotated

import typer

from hsagent.errors import UserError
from hsdashboard.cli import options


def command(
    broker: options.BrokerUrl,
    database: options.Database = None,
    port: options.Port = 8480,
    host: Annotated[str, options.option("host", "ADDRESS", "Where to listen.")] = "127.0.0.1",
    web_cert: Annotated[Path | None, options.option("web-cert", "FILE", "For HTTPS.")] = None,
    web_key: Annotated[Path | None, options.option("web-key", "FILE", "Its key.")] = None,
    broker_user: options.BrokerUser = None,
    broker_password_file: options.BrokerPasswordFile = None,
    broker_ca: options.BrokerCa = None,
    broker_cert: options.BrokerCert = None,
    broker_key: options.BrokerKey = None,
) -> None:
    """Store what the kiosks publish, and serve the pages and the API."""
    from hsdashboard.server import serve
    from hsdashboard.store.accounts import has_users
    from hsdashboard.store.database import open_database

    if web_key and not web_cert:
        raise UserError("--web-key needs --web-cert")
    tls_files = broker_ca, broker_cert, broker_key
    source = options.broker_from(broker, broker_user, broker_password_file, *tls_files)
    engine = open_database(database)

    def announce(url: str) -> None:
        typer.echo(f"Serving on {url}, from {engine.url.render_as_string()}", err=True)
        if not web_cert and host not in ("127.0.0.1", "::1", "localhost"):
            typer.echo("Without HTTPS, passwords and results cross the network bare.", err=True)
        with engine.connect() as connection:
            if not has_users(connection):
                typer.echo("Nobody can sign in yet: run `hsdashboard user NAME --admin`.", err=True)

    tls = (web_cert, web_key or web_cert) if web_cert else None
    serve(engine, source, (host, port), announce, tls=tls)

"""Options that several commands share. Each can also be set in the environment."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from sqlalchemy import Engine

    from hsagent.messages.broker import Broker

AUTHORITY_FOLDER = Path("/etc/hsdashboard/tls")


def option(name: str, metavar: str, meaning: str, **more: Any) -> Any:
    variable = f"HSDASHBOARD_{name.upper().replace('-', '_')}"
    return typer.Option(f"--{name}", envvar=variable, metavar=metavar, help=meaning, **more)


_DATABASE_HELP = (
    "postgresql://USER@HOST/NAME, or an SQLite file or URL. "
    "If not given, ~/.local/state/hsdashboard/dashboard.db."
)
Database = Annotated[str | None, option("database", "URL", _DATABASE_HELP)]
BrokerUrl = Annotated[str, option("broker", "URL", "mqtt://HOST:PORT, or mqtts:// for TLS.")]
BrokerUser = Annotated[str | None, option("broker-user", "NAME", "The user name at the broker.")]
BrokerPasswordFile = Annotated[
    Path | None, option("broker-password-file", "FILE", "Or set HSDASHBOARD_BROKER_PASSWORD.")
]
BrokerCa = Annotated[Path | None, option("broker-ca", "FILE", "The broker's authority.")]
BrokerCert = Annotated[Path | None, option("broker-cert", "FILE", "Our client certificate.")]
BrokerKey = Annotated[Path | None, option("broker-key", "FILE", "That certificate's key.")]
Port = Annotated[int, option("port", "N", "The pages' port; 0 takes any.", min=0, max=65535)]
AuthorityFolder = Annotated[Path, option("authority", "DIR", "The fleet's certificates.")]


def opened(database: str | None) -> "Engine":
    """Open a database. It names the default one, since each system user has their own."""
    from hsdashboard.store.database import open_database

    engine = open_database(database)
    if not database:
        typer.echo(f"Using {engine.url.database}", err=True)
    return engine


def existing(database: str | None) -> "Engine":
    """Open a database that must be there already, for a command that only makes sense with data."""
    from hsagent.errors import UserError
    from hsdashboard.store.database import is_missing

    if is_missing(database):
        raise UserError("there is no database there: give --database, or run as its user")
    return opened(database)


def note_revoked(database: str | None, kiosk: str, revoked: bool) -> str | None:
    """Tell the pages of a revocation or a new enrolment. Returns why that failed, if it did."""
    from hsagent.errors import UserError
    from hsdashboard.store.database import is_missing, open_database
    from hsdashboard.store.kiosks import set_revoked

    try:
        if is_missing(database):
            return "no database was found (see --database)"
        with open_database(database).begin() as connection:
            set_revoked(connection, kiosk, revoked)
    except (UserError, OSError) as error:
        return str(error)
    return None


def broker_from(
    url: str, user: str | None, password_file: Path | None, *tls_files: Path | None
) -> "Broker":
    from hsagent.files.text import read_secret
    from hsagent.messages.broker import Broker

    password = os.environ.get("HSDASHBOARD_BROKER_PASSWORD") or None
    return Broker(url, user, read_secret(password_file) if password_file else password, *tls_files)

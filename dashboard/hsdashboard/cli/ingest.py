import re
from typing import Annotated

import typer

from hsagent.errors import UserError
from hsdashboard.cli import options


def command(
    name: Annotated[str, typer.Argument(help="Its own, and the same after every restart.")],
    broker: options.BrokerUrl,
    database: options.Database = None,
    broker_user: options.BrokerUser = None,
    broker_password_file: options.BrokerPasswordFile = None,
    broker_ca: options.BrokerCa = None,
    broker_cert: options.BrokerCert = None,
    broker_key: options.BrokerKey = None,
) -> None:
    """Run one more ingest worker beside `serve`, on the same PostgreSQL."""
    from hsdashboard.ingest.worker import Worker
    from hsdashboard.jobs import running
    from hsdashboard.store.database import open_database

    if name == "main" or not re.fullmatch(r"[\w.-]{1,32}", name, re.ASCII):
        raise UserError("name the worker in up to 32 letters and digits; `main` is that of `serve`")
    tls_files = broker_ca, broker_cert, broker_key
    source = options.broker_from(broker, broker_user, broker_password_file, *tls_files)
    engine = open_database(database)
    if engine.dialect.name != "postgresql":
        raise UserError("several workers need PostgreSQL: give --database postgresql://...")
    worker = Worker(engine, source, name)
    with running(worker.run) as stop:
        while not stop.is_set() and not worker.subscribed.wait(0.25):
            pass
        if not stop.is_set():
            typer.echo(f"Worker {name} is taking its share.", err=True)
        stop.wait()

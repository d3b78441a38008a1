import json
from pathlib import Path
from typing import Annotated

import typer


def command(
    broker: Annotated[str, typer.Option(metavar="URL", help="A broker that serves no real fleet.")],
    state_dir: Annotated[Path, typer.Option(metavar="DIR", help="For the demo's own database.")],
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free one.")] = 0,
    as_json: Annotated[bool, typer.Option("--json", help="Print how to sign in as JSON.")] = False,
) -> None:
    """Serve with a few simulated kiosks and a fresh password. `hsagent demo` runs this."""
    from hsagent.messages.broker import Broker
    from hsdashboard.server import serve
    from hsdashboard.simulation.fleet import run_fleet
    from hsdashboard.store import accounts
    from hsdashboard.store.database import open_database

    source = Broker(broker)
    # Not dashboard.db, so that no slip of --state-dir adds this user to a real database.
    engine = open_database(str(state_dir / "demo-dashboard.db"))
    password = accounts.new_password()
    with engine.begin() as connection:
        accounts.set_user(connection, "demo", password, admin=True)

    def announce(url: str) -> None:
        line = json.dumps({"url": url, "user": "demo", "password": password})
        typer.echo(line if as_json else f"Open {url} and sign in as demo, password {password}")

    serve(
        engine,
        source,
        ("127.0.0.1", port),
        announce,
        demo=lambda stop: run_fleet(source, stop, engine),
    )

"""`hsagent doctor`: checks each part of a kiosk, and says how to mend what is wrong."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option


def command(
    device: Annotated[str | None, Option(help="As for `hsagent run`.")] = None,
    broker: Annotated[str | None, Option(metavar="URL", help="mqtt[s]://HOST:PORT.")] = None,
    kiosk: Annotated[str | None, Option(metavar="ID", help="This kiosk's name in topics.")] = None,
    state_dir: Annotated[Path | None, Option(metavar="DIR", help="Where results are kept.")] = None,
    model: Annotated[
        list[str] | None,
        Option(metavar="DIR", help="A model's folder, or a bundled model's name. Repeatable."),
    ] = None,
    config: Annotated[Path | None, Option(metavar="FILE", help="A TOML configuration.")] = None,
) -> None:
    """Check the adapter, device, models, clock, disk and broker. Exits 1 on a fault."""
    from hsagent.kiosk.checkup import check_up
    from hsagent.settings import load_settings

    flags = {
        "device": device,
        "broker.url": broker,
        "kiosk": kiosk,
        "state_dir": state_dir,
        "models": model or None,
    }
    faults = 0
    for check in check_up(load_settings(config, flags)):
        typer.echo(f"{check.verdict:<6}{check.part:<9}{check.detail}")
        faults += check.verdict == "FAULT"
    if faults:
        raise typer.Exit(1)

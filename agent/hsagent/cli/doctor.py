"""`hsagent doctor`: checks each part of a kiosk, and says how to mend what is wrong."""

import typer

from hsagent.cli.kiosk_flags import (
    BrokerUrl,
    Config,
    Device,
    KioskName,
    Models,
    Pin,
    PipeRate,
    StateDir,
)


def command(
    device: Device = None,
    broker: BrokerUrl = None,
    kiosk: KioskName = None,
    state_dir: StateDir = None,
    model: Models = None,
    config: Config = None,
    pin: Pin = None,
    rate: PipeRate = None,
) -> None:
    """Check the system, adapter, device, models, clock, disk and broker. Exits 1 on a fault."""
    from hsagent.doctor.checkup import check_up
    from hsagent.settings import load_settings

    flags = {
        "device": device,
        "broker.url": broker,
        "kiosk": kiosk,
        "state_dir": state_dir,
        "models": model or None,
        "source.pin": pin,
        "source.pipe.rate_hz": rate,
    }
    faults = 0
    for check in check_up(load_settings(config, flags)):
        typer.echo(f"{check.verdict:<6}{check.part:<9}{check.detail}")
        faults += check.verdict == "FAULT"
    if faults:
        raise typer.Exit(1)

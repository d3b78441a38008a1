"""`hsagent run`: the kiosk."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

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
    replay: Annotated[
        Path | None, Option(metavar="FILE", help="Raw device bytes to play through its decoder.")
    ] = None,
    fast: Annotated[
        bool, Option("--fast", help="Don't pace a replay, a file or the simulator.")
    ] = False,
    broker: BrokerUrl = None,
    kiosk: KioskName = None,
    state_dir: StateDir = None,
    model: Models = None,
    config: Config = None,
    as_json: Annotated[bool, Option("--json", help="Print one JSON result a line.")] = False,
    ui: Annotated[
        bool | None, Option("--ui/--no-ui", help="Serve the exam's touch page on localhost.")
    ] = None,
    port: Annotated[int | None, Option(help="The page's port: 8470, or 0 for any.")] = None,
    pin: Pin = None,
    rate: PipeRate = None,
    ecg: Annotated[
        str | None, Option(metavar="FILE", help="file: its ECG, as a file or channel:2.")
    ] = None,
    heart_rate: Annotated[float | None, Option(metavar="BPM", help="simulator: 35 to 200.")] = None,
    murmur: Annotated[float | None, Option(help="simulator: 0 to 1.")] = None,
    noise: Annotated[float | None, Option(help="simulator: 0 to 1.")] = None,
    dropouts: Annotated[float | None, Option(help="simulator: how many a minute.")] = None,
) -> None:
    """Screen each placement of the stethoscope, and publish the results."""
    from hsagent.settings.loading import load_configuration

    flags = {
        "device": device,
        "broker.url": broker,
        "kiosk": kiosk,
        "state_dir": state_dir,
        "models": model or None,
        "ui.enabled": ui,
        "ui.port": port,
        "source.replay": replay,
        "source.fast": fast or None,
        "source.pin": pin,
        "source.ecg": ecg,
        "source.pipe.rate_hz": rate,
        "source.simulator.heart_rate_bpm": heart_rate,
        "source.simulator.murmur": murmur,
        "source.simulator.noise": noise,
        "source.simulator.dropouts_per_minute": dropouts,
    }
    settings = load_configuration(config, flags)

    from hsagent.kiosk.console import Console
    from hsagent.kiosk.launch import run_kiosk

    console = Console(as_json=as_json)
    run_kiosk(
        settings,
        console,
        on_result=console.show_result,
        on_page=lambda url: typer.echo(f"The exam page is at {url}", err=True),
    )

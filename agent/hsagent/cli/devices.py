"""`hsagent devices`: what a kiosk could listen to, and how to pin it."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option


def command(
    everything: Annotated[
        bool, Option("--all", help="Also list Bluetooth devices that fit no profile.")
    ] = False,
    config: Annotated[Path | None, Option(metavar="FILE", help="A TOML configuration.")] = None,
) -> None:
    """List the stethoscopes and audio inputs within reach."""
    import asyncio
    import shlex

    from hsagent.settings import load_settings
    from hsbridge.ble.adapters import list_adapters
    from hsbridge.stream import SourceError
    from hsbridge.survey import audio_inputs, bluetooth_devices

    options = load_settings(config).source
    if adapters := asyncio.run(list_adapters()):
        typer.echo("Bluetooth adapters, best first:")
        for adapter in adapters:
            typer.echo(f"  {adapter.label}")
    for heading, survey, if_none in (
        (
            "Bluetooth stethoscopes",
            lambda: bluetooth_devices(options),
            "none in range: switch it on, bring it near, and close any phone app that uses it",
        ),
        ("Audio inputs", audio_inputs, "none: plug in the stethoscope or its USB adapter"),
    ):
        typer.echo(f"{heading}:")
        try:
            found = [each for each in survey() if each.device or each.code or everything]
        except SourceError as error:
            found, if_none = [], str(error)
        if not found:
            typer.echo(f"  {if_none}")
        for each in found:
            if each.device:
                use = f"hsagent run --device {each.device} --pin {shlex.quote(each.pin)}"
            elif each.code == "eko_first_generation":
                use = f"{each.pin} is a first-generation Eko, which is not supported"
            else:
                use = f"{each.pin} fits no profile"
            typer.echo(f"  {each.detail}\n    {use}")

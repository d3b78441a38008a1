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
    import shlex

    from hsagent.settings import load_settings
    from hsbridge.stream import SourceError
    from hsbridge.survey import audio_inputs, bluetooth_devices

    options = load_settings(config).source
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
            found = [each for each in survey() if each.device or everything]
        except SourceError as error:
            found, if_none = [], str(error)
        if not found:
            typer.echo(f"  {if_none}")
        for each in found:
            if each.device:
                flags = f"--device {each.device} --pin {shlex.quote(each.pin)}"
                typer.echo(f"  {each.detail}\n    hsagent run {flags}")
            else:
                typer.echo(f"  {each.detail}\n    {each.pin} fits no profile")

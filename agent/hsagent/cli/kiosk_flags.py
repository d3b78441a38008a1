"""The flags that `run` and `doctor` share. Each is None unless given, so the settings decide."""

from pathlib import Path
from typing import Annotated

from typer import Option

Device = Annotated[
    str | None,
    Option(help="littmann (the default), audio, ble, pipe, simulator, file:PATH, folder:DIR."),
]
Pin = Annotated[
    str | None, Option(help="Take only this stethoscope, as `hsagent devices` lists it.")
]
PipeRate = Annotated[int | None, Option(metavar="HZ", help="pipe: the sample rate.")]
BrokerUrl = Annotated[
    str | None,
    Option(metavar="URL", help="mqtt[s]://HOST:PORT. With none, results stay on the kiosk."),
]
KioskName = Annotated[str | None, Option(metavar="ID", help="This kiosk's name in topics.")]
StateDir = Annotated[Path | None, Option(metavar="DIR", help="Where results are kept.")]
Models = Annotated[
    list[str] | None,
    Option(metavar="DIR", help="A model's folder, or a bundled model's name. Repeatable."),
]
Config = Annotated[Path | None, Option(metavar="FILE", help="A TOML configuration.")]

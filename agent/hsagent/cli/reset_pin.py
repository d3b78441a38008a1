"""`hsagent reset-pin`: a new PIN for the touch page, when the old one is forgotten."""

import typer

from hsagent.cli.kiosk_flags import Config, StateDir
from hsagent.errors import UserError


def command(config: Config = None, state_dir: StateDir = None) -> None:
    """Give the touch page a new random PIN, and print it. The kiosk may be running."""
    import secrets

    from hsagent.settings import load_settings
    from hsagent.ui.pin import Pin

    folder = load_settings(config, {"state_dir": state_dir}).state_dir
    if not folder.is_dir():
        raise UserError(f"no kiosk has run in {folder}: give the kiosk's --config or --state-dir")
    digits = f"{secrets.randbelow(10**6):06d}"
    try:
        Pin(folder).set(digits)
    except OSError as error:
        raise UserError(
            f"can't write to {folder} ({error.strerror}): run this as the kiosk's user"
        ) from None
    typer.echo(f"The new PIN is {digits}. It can be changed on the page, under Settings.")

import os
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from hsdashboard.cli import options


def command(
    kiosk: Annotated[str, typer.Argument(help="The new kiosk's ID.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="If not given, ./enrolment-KIOSK.")
    ] = None,
    signing_key: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The models' public key, if not the fleet's."),
    ] = None,
    broker: Annotated[
        str | None, typer.Option(metavar="URL", help="If not port 8883 of the authority's host.")
    ] = None,
    authority: options.AuthorityFolder = options.AUTHORITY_FOLDER,
    database: options.Database = None,
) -> None:
    """Write a folder with all that a new kiosk needs to join. The broker needs no change."""
    from hsdashboard.fleet.authority import Authority
    from hsdashboard.fleet.enrolment import enrol

    folder = out or Path(f"enrolment-{kiosk}")
    enrol(Authority(authority), kiosk, folder, broker, signing_key)
    _give_to_sudo_user(folder)
    options.note_revoked(database, kiosk, False)
    typer.echo(f"Copy {folder} to a USB stick, and join the fleet in the kiosk's settings.")
    typer.echo("Or copy it to the kiosk, and there run:")
    typer.echo(f"  sudo systemd/install.sh --enrolment {folder.name}")
    if not (folder / "signing.pub").exists():
        typer.echo("With no --signing-key, this kiosk will refuse every roll-out.", err=True)


def _give_to_sudo_user(folder: Path) -> None:
    """The folder is private, and whoever typed sudo must be able to copy it."""
    if "SUDO_UID" in os.environ and "SUDO_GID" in os.environ:
        with suppress(OSError):  # A FAT stick has no owners.
            for path in (*folder.iterdir(), folder):
                os.lchown(path, int(os.environ["SUDO_UID"]), int(os.environ["SUDO_GID"]))

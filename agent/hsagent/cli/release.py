"""`hsagent release`: sign a folder of wheels, for kiosks to upgrade to."""

import os
from pathlib import Path
from typing import Annotated

import typer

from hsagent.errors import UserError


def command(
    key: Annotated[Path, typer.Option(metavar="FILE", help="The private software key.")],
    wheels: Annotated[
        Path | None, typer.Argument(metavar="[DIR]", help="A folder from scripts/build-wheels.")
    ] = None,
    new_key: Annotated[
        bool, typer.Option("--new-key", help="First create the key, and its .pub for kiosks.")
    ] = False,
) -> None:
    """Sign a software release, for the dashboard to send to kiosks or for a USB stick.

    Set HSRELEASE_KEY_PASSPHRASE to encrypt a new key, or to open an encrypted one.
    """
    from hsagent.messages.release import RELEASE_SUFFIX
    from hsagent.models.updates.signing import SOFTWARE_KEY, create_key, read_private_key
    from hsagent.software.packing import describe, write_release

    passphrase = os.environ.get(SOFTWARE_KEY.passphrase_variable)
    if new_key:
        public = create_key(key, passphrase)
        advice = f"keep it secret, and off the server. Install kiosks with --software-key {public}"
        typer.echo(f"Wrote {key}: {advice}", err=True)
    elif wheels is None:
        raise UserError("name a folder of wheels to sign, or give --new-key")
    elif not key.exists():
        raise UserError(f"there is no key at {key}: add --new-key to make one")
    if wheels is None:
        return
    private_key = read_private_key(key, passphrase, SOFTWARE_KEY)
    release = describe(wheels)
    out = Path(f"hsagent-{release.version}-{release.serial}-{release.machine}{RELEASE_SUFFIX}")
    write_release(release, wheels, private_key, out)
    typer.echo(
        f"Signed {release.version} for {release.platform}: {release.size / 1e6:.1f} MB, of which "
        f"a kiosk that has its libraries fetches {release.own_size / 1e6:.1f} MB.",
        err=True,
    )
    typer.echo(out)

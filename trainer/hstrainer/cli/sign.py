"""`hstrain sign`."""

import os
import time
from pathlib import Path
from typing import Annotated

import typer

from hsagent.errors import UserError


def command(
    key: Annotated[Path, typer.Option(metavar="FILE", help="The private signing key.")],
    bundle: Annotated[
        str | None, typer.Argument(metavar="[DIR]", help="A bundle, or a bundled name.")
    ] = None,
    new_key: Annotated[
        bool, typer.Option("--new-key", help="First create the key, and its .pub for kiosks.")
    ] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="[default: NAME-SERIAL.hsmodel]")
    ] = None,
    serial: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=2**53 - 1,
            metavar="N",
            help="Kiosks take only a higher one than they have had. [default: the Unix time]",
        ),
    ] = None,
) -> None:
    """Sign a bundle for the dashboard to send to kiosks.

    Set HSTRAIN_KEY_PASSPHRASE to encrypt a new key, or to open an encrypted one.
    """
    from hsagent.models.updates.signing import create_key, read_private_key, sign

    passphrase = os.environ.get("HSTRAIN_KEY_PASSPHRASE")
    if out and out.resolve() in (key.resolve(), key.resolve().with_suffix(".pub")):
        raise UserError(f"--out {out} would overwrite the key")
    if new_key:
        public = create_key(key, passphrase)
        typer.echo(f"Wrote {key}: keep it secret. Pin {public} on each kiosk.", err=True)
    elif bundle is None:
        raise UserError("name a bundle to sign, or give --new-key")
    elif not key.exists():
        raise UserError(f"there is no key at {key}: add --new-key to make one")
    if bundle is None:
        return

    from hsagent.files.durable import write_atomically
    from hsagent.messages.model_details import ModelDetails
    from hsagent.messages.package import MAX_PACKAGE_BYTES
    from hsagent.models.card import BUNDLE_FILES
    from hsagent.models.catalogue import locate
    from hsagent.models.runner import Model

    private_key = read_private_key(key, passphrase)
    model = Model(locate(bundle))
    described = model.check()
    files = {name: (model.folder / name).read_bytes() for name in BUNDLE_FILES}
    if sum(map(len, files.values())) > MAX_PACKAGE_BYTES:
        raise UserError(f"{bundle} is over the {MAX_PACKAGE_BYTES >> 20} MB that kiosks accept")
    serial = serial or int(time.time())
    details = ModelDetails.of(model.id, model.scope)
    package = sign(
        files, private_key, label=model.label, model=model.id, serial=serial, details=details
    )
    out = out or Path(f"{Path(model.card.name).name}-{serial}.hsmodel")
    try:
        write_atomically(out, package.to_bytes())
    except OSError as error:
        raise UserError(f"can't write {out}: {error.strerror}") from None
    typer.echo(f"Signed {described}, serial {serial}.", err=True)
    typer.echo(out)

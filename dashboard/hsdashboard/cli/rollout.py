from pathlib import Path
from typing import Annotated

import typer

from hsagent.errors import UserError
from hsdashboard.cli import options


def command(
    package: Annotated[
        Path, typer.Argument(help="A file from `hstrain sign` or `hsagent release`.")
    ],
    kiosks: Annotated[list[str], typer.Argument(help="IDs, or 'north-*', or '*' for all.")],
    database: options.Database = None,
    shadow: Annotated[
        bool, typer.Option("--shadow", help="Let it run and report, and decide nothing.")
    ] = False,
    allow_loss: Annotated[
        bool,
        typer.Option("--allow-loss", help="Even if a check, an age group or referral is lost."),
    ] = False,
) -> None:
    """Send a signed model or release to kiosks. Those that are offline get it when they return."""
    from hsagent.messages.package import MAX_PACKAGE_BYTES
    from hsagent.messages.release import RELEASE_SUFFIX
    from hsdashboard.fleet import releases, rollout

    if package.is_dir():
        raise UserError(f"{package} is a folder: make a package of it with `hstrain sign`")
    if package.suffix.lower() == RELEASE_SUFFIX:
        if shadow or allow_loss:
            raise UserError("--shadow and --allow-loss are only for models")
        with package.open("rb") as file, options.opened(database).begin() as connection:
            chosen = rollout.choose_kiosks(connection, kiosks)
            number = releases.add_release(connection, file)
            releases.send_release(connection, number, chosen, "command line")
        typer.echo(f"Queued for {len(chosen)} kiosk(s). Follow it on the page /software/{number}.")
        return
    if package.stat().st_size > MAX_PACKAGE_BYTES + 64 * 1024:
        raise UserError(f"{package} is over the {MAX_PACKAGE_BYTES >> 20} MB that a model may have")
    with options.opened(database).begin() as connection:
        number = rollout.add_package(connection, package.read_bytes())
        chosen = rollout.choose_kiosks(connection, kiosks)
        try:
            rollout.send_package(
                connection, number, chosen, "command line", shadow=shadow, allow_loss=allow_loss
            )
        except rollout.WouldLose as loss:
            raise UserError(f"{loss}. Give --shadow to try it out, or --allow-loss") from None
    typer.echo(f"Queued for {len(chosen)} kiosk(s). Follow it on the page /models/{number}.")

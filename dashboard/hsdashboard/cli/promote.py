import os
import time
from pathlib import Path
from typing import Annotated

import typer

from hsagent.errors import UserError
from hsdashboard.cli import options


def command(
    model: Annotated[str, typer.Argument(help="Its ID on the Models page, as NAME@1a2b3c4d.")],
    key: Annotated[Path, typer.Option(metavar="FILE", help="The private key that signed it.")],
    database: options.Database = None,
) -> None:
    """Sign a model anew for referral, once its results in shadow meet the rule.

    The new package carries that evidence on its card. Set HSTRAIN_KEY_PASSPHRASE if the key is
    encrypted. The key is not stored.
    """
    from hsagent.models.promotion import promote
    from hsagent.models.updates.signing import read_private_key
    from hsdashboard.fleet import rollout
    from hsdashboard.reports import field_evidence
    from hsdashboard.store import accounts, audit

    private_key = read_private_key(key, os.environ.get("HSTRAIN_KEY_PASSPHRASE"))
    engine = options.existing(database)
    with engine.connect() as connection:
        if (number := rollout.package_of(connection, model.strip())) is None:
            raise UserError(f"no package holds {model[:80]!r}: add it on the Models page")
        package = rollout.load_package(connection, number)
        verdicts = field_evidence.verdicts(connection, package)
        highest = rollout.highest_serial(connection, package.manifest.label)
    promoted = promote(package, verdicts, private_key, max(int(time.time()), highest + 1))
    with engine.begin() as connection:
        number = rollout.add_package(connection, promoted.to_bytes())
        detail = f"signed {package.manifest.model} for referral as {promoted.manifest.model}"
        audit.note(connection, accounts.COMMAND_LINE, "changed_rights", detail=detail)
    for group, verdict in verdicts.items():
        typer.echo(f"{group}: {verdict.reason}. {verdict.caveat or ''}".strip())
    typer.echo(f"Signed {promoted.manifest.model}. Send it to kiosks on the page /models/{number}.")

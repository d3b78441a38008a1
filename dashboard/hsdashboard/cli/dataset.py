from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from hsdashboard.cli import options


class Basis(StrEnum):
    ECHO = "echo"
    ANGIOGRAPHY = "angiography"
    EXAMINATION = "examination"


def command(
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new or empty folder.")],
    database: options.Database = None,
    basis: Annotated[
        list[Basis] | None, typer.Option(help="Only diagnoses that rest on this. May be repeated.")
    ] = None,
    simulated: Annotated[
        bool, typer.Option("--simulated", help="The simulated cases, in place of the real ones.")
    ] = False,
) -> None:
    """Write the consenting, diagnosed cases as a manifest with audio, for `hstrain`."""
    from hsdashboard.reports.dataset import MANIFEST, write_dataset
    from hsdashboard.store.accounts import COMMAND_LINE

    bases = [each.value for each in basis or ()]
    engine = options.opened(database)
    wrote = write_dataset(engine, out, COMMAND_LINE, simulated=simulated, bases=bases)
    typer.echo(
        f"Wrote {out / MANIFEST}: {wrote.recordings} recording(s) from {wrote.exams} exam(s) "
        f"of {len(wrote.people)} person(s)."
    )
    if wrote.without_consent or wrote.without_sound:
        typer.echo(
            f"Left out {wrote.without_consent} diagnosed exam(s) without consent, "
            f"and {wrote.without_sound} without sound."
        )
    if wrote.referred == wrote.exams:
        typer.echo(
            "Only referred people were diagnosed, so these cases can't show what a model misses. "
            "Have some of the others examined too.",
            err=True,
        )

"""`hsagent export`: the results of a kiosk that has no network."""

import os
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from hsagent.errors import UserError


class Format(StrEnum):
    csv = "csv"
    json = "json"


def command(
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="[default: standard output]")
    ] = None,
    format_: Annotated[
        Format | None, typer.Option("--format", help="[default: by --out's ending, else csv]")
    ] = None,
    json_lines: Annotated[bool, typer.Option("--json", help="One JSON message a line.")] = False,
    state_dir: Annotated[Path | None, typer.Option(metavar="DIR")] = None,
    config: Annotated[Path | None, typer.Option(metavar="FILE")] = None,
) -> None:
    """Write every stored result and exam as CSV or JSON. The kiosk may be running."""
    from hsagent.outbox.export import Export
    from hsagent.settings import load_settings

    if json_lines and format_:
        raise UserError("choose --json or --format, not both")
    ending = out.suffix.lower() if out else ""
    if ending in (".xlsx", ".xls", ".ods"):
        raise UserError(f"{ending} can't be written: end the name in .csv, which spreadsheets open")
    folder = load_settings(config, {"state_dir": state_dir}).state_dir
    if out and out.resolve().is_relative_to(folder.resolve()) and out.exists():
        raise UserError(f"{out} is one of the kiosk's own files: write the export elsewhere")
    export = Export(folder)
    write = export.write_csv
    if json_lines or (not format_ and ending == ".jsonl"):
        write = export.write_json_lines
    elif format_ == Format.json or (not format_ and ending == ".json"):
        write = export.write_json

    if out is None:
        write(sys.stdout)
    else:
        # Excel takes a CSV file for UTF-8 only if it starts with a byte-order mark.
        encoding = "utf-8-sig" if write == export.write_csv else "utf-8"
        try:
            with out.open("w", encoding=encoding, newline="") as file:
                write(file)
                file.flush()
                if out.is_file():
                    os.fsync(file.fileno())  # The USB stick is about to be pulled out.
        except OSError as error:
            raise UserError(f"can't write {out}: {error.strerror}") from None
        typer.echo(f"Wrote {export.count} results and exams to {out}.", err=True)
    if export.damage:
        typer.echo(f"Warning: {export.damage}.", err=True)

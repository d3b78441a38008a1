"""`hsagent features`: a recording's hand-made features, as CSV."""

import csv
import sys
from collections.abc import Iterator
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hsagent.errors import UserError

if TYPE_CHECKING:
    from hsagent.analysis.records import Window, WindowSpec


class SetName(StrEnum):
    MDF = "mdf"
    MMDF = "mmdf"
    MFCC = "mfcc"
    DUAL = "dual"


def command(
    file: Annotated[Path, typer.Argument(help="A recording.", metavar="FILE")],
    set_name: Annotated[
        SetName,
        typer.Option("--set", case_sensitive=False, help="Which features. dual needs an ECG."),
    ] = SetName.MDF,
    ecg: Annotated[
        Path | None, typer.Option(help="The ECG: a file, or channel:2 for a channel of FILE.")
    ] = None,
) -> None:
    """Print a recording's features as CSV, a row for each window."""
    from hsagent.analysis.inputs import find_input
    from hsagent.analysis.records import WindowSpec

    if set_name is SetName.DUAL:
        from hsagent.analysis.inputs.dual import WINDOW

        wanted, spec = find_input("dual_features"), WINDOW
    else:
        wanted, spec = find_input(f"fusion_{set_name}"), WindowSpec()
    lacking = (
        "no clear heartbeat in both sound and ECG" if wanted.needs_ecg else "no whole heartbeat"
    )

    table = csv.writer(sys.stdout, lineterminator="\n")
    written = unusable = left_out = 0
    for window in _windows(file, spec, ecg):
        if wanted.needs_ecg and window.ecg_mv is None:
            raise UserError(f"--set {set_name} needs an ECG, and {file} has none. Give --ecg.")
        if (values := wanted.of(window)) is None:
            left_out += 1
            continue
        if not written:
            table.writerow(["start_s", "end_s", "usable", *wanted.feature_names])
        span_s = (round(window.start_s, 4), round(window.start_s + window.duration_s, 4))
        table.writerow([*span_s, int(window.quality.usable), *map(str, values)])
        written += 1
        unusable += not window.quality.usable

    if not written and left_out:
        raise UserError(f"{file} has no features to give: {lacking} was found.")
    if not written:
        raise UserError(f"{file} is too short: it needs {spec.shortest_s:g} s of unbroken sound.")
    if left_out:
        typer.echo(f"hsagent: left out {left_out} window(s) in which {lacking} was found", err=True)
    if unusable:
        typer.echo(f"hsagent: {unusable} of {written} rows are poor signal (usable = 0)", err=True)


def _windows(file: Path, spec: "WindowSpec", ecg: Path | None) -> Iterator["Window"]:
    from hsagent.analysis.analyser import Analyser
    from hsbridge.files import read_blocks
    from hsbridge.stream import Gap

    analyser, missed_s = None, 0.0  # The rate is not known until the first block.
    for event in read_blocks(file, ecg):
        if not isinstance(event, Gap):
            if analyser is None:
                analyser = Analyser(event.rate_hz, [spec])
                analyser.gap(missed_s)
            yield from (w for w in analyser.push(event.samples, event.ecg_mv) if w.spec == spec)
        elif analyser is None:
            missed_s += event.missing_s
        else:
            yield from (w for w in analyser.gap(event.missing_s) if w.spec == spec)
    if analyser is not None:
        yield from (w for w in analyser.finish() if w.spec == spec)

"""`hsagent analyze`: screens files through the same path as a live stream."""

from pathlib import Path
from typing import Annotated, Literal

import typer
from typer import Option

from hsagent.errors import UserError


def command(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Audio or WFDB records.")],
    as_json: Annotated[bool, Option("--json", help="Print one JSON result a line.")] = False,
    segments: Annotated[
        bool, Option("--segments", help="Add each S1, systole, S2 and diastole. Implies --json.")
    ] = False,
    force: Annotated[
        bool, Option("--force", help="Score even poor sound, for evaluation only.")
    ] = False,
    model: Annotated[
        list[str] | None,
        Option(metavar="DIR", help="A model's folder, or a bundled model's name. Repeatable."),
    ] = None,
    ecg: Annotated[
        str | None,
        Option(
            metavar="FILE",
            help="Its ECG: audio at 1000 counts per mV, a WFDB record, or channel:2.",
        ),
    ] = None,
    plot: Annotated[
        Path | None, Option(metavar="PNG", help="Draw the waveform, states and spectrogram.")
    ] = None,
    mains: Annotated[
        Literal["50", "60"] | None, Option(help="Filter out mains hum at this frequency.")
    ] = None,
) -> None:
    """Screen recordings, one line each. Exits with 1 if any could not be read."""
    if len(files) > 1 and (plot or (ecg and not ecg.lower().startswith("channel:"))):
        option = "--plot" if plot else "--ecg FILE"
        raise UserError(f"{option} belongs to one recording, but {len(files)} were given")

    from hsagent.file_results import assess_file, to_json
    from hsagent.messages.describing import describe_assessment
    from hsagent.models.catalogue import load_models
    from hsagent.plot import check_can_draw, draw_recording

    if plot:
        check_can_draw(plot)
    models = load_models(model or ())
    failed = False
    for path in files:
        assessment, found = assess_file(
            path,
            models,
            ecg=ecg,
            force=force,
            mains_hz=int(mains) if mains else None,
            keep_segments=segments or plot is not None,
        )
        if as_json or segments:
            print(to_json(path, assessment, found if segments else None), flush=True)
        else:
            print(describe_assessment(f"{path}:", assessment), flush=True)
        if assessment.status == "error":
            failed = True
        elif plot:
            draw_recording(path, found, assessment, plot)
    raise typer.Exit(int(failed))

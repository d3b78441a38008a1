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
        Literal["50", "60"] | None, Option(help="The mains frequency, for older bundles.")
    ] = None,
    age: Annotated[
        float | None,
        Option(
            metavar="YEARS",
            help="Judge for this age. Without it, only a model for all ages can refer.",
        ),
    ] = None,
    exam: Annotated[
        bool,
        Option("--exam", help="The files are one person's 1 to 9 sites: end with their outcome."),
    ] = False,
) -> None:
    """Screen recordings, one line each. Exits with 1 if any could not be read."""
    if len(files) > 1 and (plot or (ecg and not ecg.lower().startswith("channel:"))):
        option = "--plot" if plot else "--ecg FILE"
        raise UserError(f"{option} belongs to one recording, but {len(files)} were given")

    from hsagent.analysis.stretch import Segment
    from hsagent.batch.exam import FileExam
    from hsagent.batch.plot import check_can_draw, draw_recording
    from hsagent.batch.results import assess_file, exam_to_json, to_json
    from hsagent.exam.person import whole_years
    from hsagent.messages.ages import age_group_of
    from hsagent.messages.assessment import Assessment
    from hsagent.messages.describing import describe_assessment, describe_exam
    from hsagent.models.catalogue import load_models

    years = whole_years(age)
    if plot:
        check_can_draw(plot)
    models, as_json = load_models(model or ()), as_json or segments
    options = {
        "ecg": ecg,
        "force": force,
        "mains_hz": int(mains) if mains else None,
        "keep_segments": segments or plot is not None,
    }
    unread = []

    def show(path: Path, assessment: Assessment, found: list[Segment], **fields: str) -> None:
        if as_json:
            print(to_json(path, assessment, found if segments else None, **fields), flush=True)
        else:
            title = f"{path} ({fields['site']}):" if fields else f"{path}:"
            print(describe_assessment(title, assessment), flush=True)
        if assessment.status == "error":
            unread.append(path)
        elif plot:
            draw_recording(path, found, assessment, plot)

    if exam:
        person = FileExam(files, models, age_years=years)
        for one in person.screen(**options):
            show(
                one.path, one.assessment, one.segments, id=one.id, site=one.site, exam_id=person.id
            )
        report = person.finish()
        print(exam_to_json(files, report) if as_json else describe_exam(report), flush=True)
    else:
        age_group = None if years is None else age_group_of(years)
        for path in files:
            show(path, *assess_file(path, models, age_group=age_group, **options))
    raise typer.Exit(int(bool(unread)))

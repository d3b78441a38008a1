"""`hstrain evaluate`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Literal

import typer

from hsagent.errors import UserError


class Split(StrEnum):
    train = "train"
    val = "val"
    test = "test"
    all = "all"
    unseen = "unseen"


def command(
    model: Annotated[str, typer.Argument(metavar="DIR", help="A bundle, or a bundled name.")],
    manifests: Annotated[list[Path], typer.Argument(metavar="MANIFEST...")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to write. [default: evaluation-NAME]")
    ] = None,
    split: Annotated[
        Split | None, typer.Option(help="[default: test, or unseen if the manifest has none]")
    ] = None,
    source: Annotated[
        list[str] | None,
        typer.Option(help="Score only this source; --folds trains on it alone too."),
    ] = None,
    label: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="[default: the model's label]")
    ] = None,
    folds: Annotated[
        int | None, typer.Option(metavar="K", help="Retrain the recipe on K folds by subject.")
    ] = None,
    leave_source_out: Annotated[
        bool, typer.Option("--leave-source-out", help="Retrain the recipe without each source.")
    ] = False,
    epochs: Annotated[
        int | None, typer.Option(min=1, help="For retraining. [default: the recipe's]")
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Count recordings that the quality gate refuses too.")
    ] = False,
    littmann: Annotated[
        bool, typer.Option("--littmann", help="Also score after a 400 Hz low-pass and ADPCM.")
    ] = False,
    average_with: Annotated[
        list[str] | None, typer.Option(metavar="DIR", help="Another bundle for the same label.")
    ] = None,
    prevalence: Annotated[
        list[float] | None, typer.Option(help="For predictive values. [default: 0.01, 0.05, 0.1]")
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the JSON in place of the table.")
    ] = False,
    by: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN", help="Also count the exams by this column. Repeatable."),
    ] = None,
    age_group: Annotated[
        Literal["child", "adult"] | None,
        typer.Option(help="For rows that state no age. [default: unknown]"),
    ] = None,
    compare_with: Annotated[
        str | None,
        typer.Option(metavar="DIR", help="Another bundle to measure on the same people."),
    ] = None,
    rooms: Annotated[
        bool, typer.Option("--rooms", help="Also give the exams under hum, fans, phones and more.")
    ] = False,
) -> None:
    """Measure a model by exam, recording, subject and source; write JSON and an HTML report."""
    retrains = folds is not None or leave_source_out
    if folds is not None and leave_source_out:
        raise UserError("choose --folds or --leave-source-out, not both")
    if retrains and (split or average_with):
        raise UserError(
            "cross-validation tests one recipe on every row: drop --split and --average-with"
        )
    if epochs and not retrains:
        raise UserError("--epochs needs --folds or --leave-source-out")
    if not all(0 < share < 1 for share in prevalence or ()):
        raise UserError("--prevalence is a share between 0 and 1: write 5% as 0.05")

    import json

    from hsagent.models.catalogue import load_models, locate
    from hsagent.models.runner import Model
    from hstrainer.evaluation.plan import Plan, evaluate
    from hstrainer.evaluation.report import HTML_FILE, JSON_FILE, write_report
    from hstrainer.evaluation.wording import summary_text

    models = load_models([model, *(average_with or ())])
    out = out or Path(f"evaluation-{models[0].card.name}")
    plan = Plan(
        label=label,
        split=split and split.value,
        sources=source or (),
        folds=folds,
        leave_source_out=leave_source_out,
        epochs=epochs,
        force=force,
        littmann=littmann,
        rooms=rooms,
        prevalences=prevalence or Plan.prevalences,
        by_columns=by or (),
        age_group=age_group,
        compare_with=Model(locate(compare_with)) if compare_with else None,
    )
    summary = evaluate(models, manifests, plan, out)
    write_report(summary, out)
    typer.echo(json.dumps(summary, allow_nan=False) if as_json else summary_text(summary))
    for warning in summary["warnings"]:
        typer.echo(f"Warning: {warning}", err=True)
    typer.echo(f"Wrote {out / HTML_FILE} and {JSON_FILE}.", err=True)
    if any(row["error"] for row in summary["recordings"]):
        raise typer.Exit(1)

"""`hstrain train`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hsagent.errors import UserError

if TYPE_CHECKING:
    from hsagent.models.runner import Model
    from hstrainer.data.recording import Recording


def command(
    manifests: Annotated[list[Path], typer.Argument(help="Tables that list the recordings.")],
    label: Annotated[str, typer.Option(help="The column to predict.")],
    out: Annotated[Path, typer.Option(help="The folder for the bundle and its checkpoints.")],
    arch: Annotated[str, typer.Option(help="mdf, mmdf, dual, lcacnn or gadf-vit.")] = "mdf",
    preset: Annotated[
        str, typer.Option(help="edge trains on a laptop; paper needs a GPU.")
    ] = "edge",
    epochs: Annotated[int | None, typer.Option(min=1, help="Default: the preset's.")] = None,
    option: Annotated[
        list[str] | None, typer.Option(metavar="KEY=VALUE", help="A switch of the architecture.")
    ] = None,
    copies: Annotated[
        int | None,
        typer.Option(min=0, max=100, help="Altered copies of a recording. Default: the preset's."),
    ] = None,
    ensemble: Annotated[
        int,
        typer.Option(
            min=1, max=20, help="Average this many networks, one a fold of train and val."
        ),
    ] = 1,
    pretrained: Annotated[
        str | None, typer.Option(metavar="MODEL", help="Start from this bundle's weights.")
    ] = None,
    source: Annotated[
        list[str] | None, typer.Option(help="Use only this source's rows. Can be repeated.")
    ] = None,
    sensitivity: Annotated[float, typer.Option(help="What the threshold must reach.")] = 0.9,
    name: Annotated[str | None, typer.Option(help="The model's name. Default: the label.")] = None,
    population: Annotated[
        str | None, typer.Option(help="Whom the model is for, shown with each finding.")
    ] = None,
    credit: Annotated[list[str] | None, typer.Option(help="A credit for your data.")] = None,
    seed: Annotated[int, typer.Option(min=0, max=1_000_000)] = 0,
) -> None:
    """Train a model and write it as a bundle. Run it again to resume."""
    from hstrainer.data.manifest import check_trainable, read_manifests
    from hstrainer.data.tables import column_name
    from hstrainer.training.recipe import Recipe

    recipe = Recipe(
        label=column_name(label),
        architecture=arch,
        preset=preset,
        options=_options(option or []),
        epochs=epochs,
        copies=copies,
        ensemble=ensemble,
        pretrained=pretrained,
        sensitivity=sensitivity,
        seed=seed,
        name=name,
        population=population,
        credits=tuple(credit or ()),
    )
    recordings = _from_sources(read_manifests(manifests, label), source or [])
    check_trainable(recordings)

    from hstrainer.training.pipeline import train

    _report(train(recordings + _unlabelled_sites(recordings), recipe, out))


def _options(pairs: list[str]) -> dict[str, str]:
    for pair in pairs:
        if "=" not in pair:
            raise UserError(f"write --option as KEY=VALUE, not '{pair}'")
    return dict(pair.split("=", 1) for pair in pairs)


def _from_sources(recordings: "list[Recording]", sources: list[str]) -> "list[Recording]":
    present = sorted({r.source for r in recordings})
    for source in sources:
        if source not in present:
            raise UserError(f"no labelled row is from '{source}'; there are {', '.join(present)}")
    return [r for r in recordings if r.source in (sources or present)]


def _unlabelled_sites(labelled: "list[Recording]") -> "list[Recording]":
    """A kiosk hears the quiet sites of a patient with a murmur too, so exams are learnt on all."""
    from hstrainer.data.manifest import read_manifests
    from hstrainer.training.decisions import visit_of

    manifests = dict.fromkeys(r.manifest for r in labelled if visit_of(r))
    known = {r.path for r in labelled}
    return [r for r in read_manifests(manifests) if r.path not in known] if manifests else []


def _report(model: "Model") -> None:
    figures = model.card.figures
    print(f"Wrote {model.check()}, to {model.folder}")
    print(f"It is for {model.card.use}: {figures['use']}.")
    print("On held-out recordings, with 95% intervals:")
    rows = figures["validation_by_source"]
    if len(rows) > 1:
        rows = rows | {"pooled": figures["validation"]}
    if "validation_exams" in figures:
        rows = rows | {"whole exams": figures["validation_exams"]}
    for source, found in rows.items():
        names = ("auc", "accuracy") if model.card.classes else ("auc", "sensitivity", "specificity")
        cells = [f"{name} {_interval(*found[name])}" for name in names if name in found]
        print(f"  {source} ({found['count']}): {', '.join(cells)}")
    print(f"Measure it on the test split with: hstrain evaluate {model.folder} MANIFEST")


def _interval(value: float, low: float | None, high: float | None) -> str:
    return f"{value:.3f}" + ("" if low is None else f" ({low:.2f}-{high:.2f})")

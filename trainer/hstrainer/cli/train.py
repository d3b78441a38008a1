"""`hstrain train`."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hsagent.errors import UserError

if TYPE_CHECKING:
    from hsagent.models.runner import Model
    from hstrainer.manifest.recording import Recording


def command(
    manifests: Annotated[list[Path], typer.Argument(help="Tables that list the recordings.")],
    label: Annotated[str, typer.Option(help="The column to predict.")],
    out: Annotated[Path, typer.Option(help="The folder for the bundle and its checkpoints.")],
    arch: Annotated[
        str | None,
        typer.Option(
            help="beat, mdf, mmdf, dual, ecg, lcacnn or gadf-vit. Default: that of --pretrained, or"
            " beat for the label murmur, or ecg for ischaemia, or mdf."
        ),
    ] = None,
    preset: Annotated[
        str | None, typer.Option(help="edge, the default, trains on a laptop; paper needs a GPU.")
    ] = None,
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
    ages: Annotated[
        list[str] | None,
        typer.Option(
            help="child or adult; can be repeated. Default: those of the rows, or of --pretrained."
        ),
    ] = None,
    specificity: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[AGE=]SHARE",
            help="Set the threshold to clear this share of healthy exams, as in 0.9 or adult=0.95.",
        ),
    ] = None,
    synthetic_murmurs: Annotated[
        float | None,
        typer.Option(
            metavar="SHARE",
            help="The share of a healthy heart's copies with a murmur. Default: 0.4 for murmur.",
        ),
    ] = None,
) -> None:
    """Train a model and write it as a bundle. Run it again to resume."""
    from hstrainer.manifest.headings import column_notes
    from hstrainer.manifest.reading import check_trainable, read_manifests
    from hstrainer.manifest.recording import require_sound
    from hstrainer.manifest.tables import column_name
    from hstrainer.training.recipe import Recipe

    arch, preset, options = _network(column_name(label), arch, preset, option or [], pretrained)
    recipe = Recipe(
        label=column_name(label),
        architecture=arch,
        preset=preset,
        options=options,
        epochs=epochs,
        copies=copies,
        ensemble=ensemble,
        pretrained=pretrained,
        sensitivity=sensitivity,
        seed=seed,
        name=name,
        population=population,
        credits=tuple(credit or ()),
        ages=tuple(group.strip().casefold() for text in ages or () for group in text.split(",")),
        specificity=_specificity(specificity or []),
        synthetic_murmurs=synthetic_murmurs,
    )
    recordings = _from_sources(read_manifests(manifests, label), source or [])
    for manifest in manifests:
        for note in column_notes(manifest, label):
            typer.echo(note, err=True)
    if arch != "ecg":
        require_sound(recordings, f"--arch {arch}")
    check_trainable(recordings)

    from hstrainer.training.pipeline import train

    report(train(recordings + _unlabelled_sites(recordings), recipe, out))


def _network(
    label: str, arch: str | None, preset: str | None, pairs: list[str], pretrained: str | None
) -> tuple[str, str, dict[str, str]]:
    """The architecture, preset and options, with whatever was left unsaid filled in."""
    from hsagent.models.card import read_card
    from hsagent.models.catalogue import locate
    from hstrainer.training.recipe import Recipe

    options = _options(pairs)
    if pretrained:
        theirs = Recipe.of(read_card(locate(pretrained)))
        if arch in (None, theirs.architecture):
            return theirs.architecture, preset or theirs.preset, theirs.options | options
    # Options and the paper's preset have always meant those of mdf.
    plain_murmur = label == "murmur" and not options and preset in (None, "edge")
    arch = arch or ("ecg" if label == "ischaemia" else None)
    return arch or ("beat" if plain_murmur else "mdf"), preset or "edge", options


def _specificity(texts: list[str]) -> dict[str, float]:
    from hsagent.messages.ages import AGE_GROUPS

    shares: dict[str, float] = {}
    for text in sorted(texts, key=lambda text: "=" in text):
        group, _, share = text.rpartition("=")
        try:
            shares |= dict.fromkeys(
                [group.strip().casefold()] if group else AGE_GROUPS, float(share)
            )
        except ValueError:
            raise UserError(f"write --specificity as 0.9 or adult=0.95, not '{text}'") from None
    return shares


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
    """The rows with no label, since an exam's threshold must allow for a patient's quiet sites."""
    from hstrainer.manifest.exams import visit_of
    from hstrainer.manifest.reading import read_manifests

    manifests = dict.fromkeys(r.manifest for r in labelled if visit_of(r))
    known = {r.path for r in labelled}
    return [r for r in read_manifests(manifests) if r.path not in known] if manifests else []


def report(model: "Model") -> None:
    """Print where a new bundle is, whom it may refer, and its figures."""
    from hsagent.models.catalogue import as_argument

    figures, folder = model.card.figures, shlex.quote(as_argument(model.folder))
    print(f"Wrote {model.check()}, to {folder}")
    print(f"Its use: {figures['use']}.")
    judged = {group: found for group, found in figures.get("test", {}).items() if found["all"]}
    for group, found in judged.items():
        _print_rows(f"By exam, on the {group} test rows", found["by_source"], found["all"])
        if caveat := model.card.age_cards[group].caveat:
            print(f"  {caveat}")
    if not judged:
        title = "By recording, on the rows that set the threshold"
        _print_rows(title, figures["validation_by_source"], figures["validation"])
    print(f"For a full report: hstrain evaluate {folder} MANIFEST")


def _print_rows(title: str, by_source: dict[str, Any], pooled: dict[str, Any]) -> None:
    print(f"{title}, with 95% intervals:")
    for source, found in (by_source | ({"pooled": pooled} if len(by_source) > 1 else {})).items():
        names = ("auc", "sensitivity", "specificity", "accuracy")
        cells = [f"{name} {_interval(*found[name])}" for name in names if name in found]
        shares = zip(("healthy", "ill"), found.get("not_assessed_by_class", ()), strict=False)
        cells += [f"{name} not assessed {share[0]:.1%}" for name, share in shares if share]
        print(f"  {source} ({found['count']}): {', '.join(cells)}")


def _interval(value: float, low: float | None, high: float | None) -> str:
    return f"{value:.3f}" + (" (no interval)" if low is None else f" ({low:.2f}-{high:.2f})")

"""Makes a bundled model again from the public recordings, with its figures on its card."""

from pathlib import Path

from hsagent.errors import UserError
from hsagent.models.card import CARD_FILE, card_text
from hsagent.models.runner import Model
from hstrainer.evaluation.plan import Plan, evaluate
from hstrainer.evaluation.report import write_report
from hstrainer.evaluation.selection import from_sources
from hstrainer.manifest.public import manifest_of, write_public_manifests
from hstrainer.manifest.reading import read_manifests
from hstrainer.saving import save
from hstrainer.training.bundled import BUNDLED_RECIPES
from hstrainer.training.pipeline import train


def rebuild(name: str, data: Path, out: Path) -> Model:
    """Train a bundled model into `out / name`, and cross-validate it into `out / "NAME-folds"`."""
    if name not in BUNDLED_RECIPES:
        raise UserError(f"there is no bundled model {name}: use {', '.join(BUNDLED_RECIPES)}")
    bundled = BUNDLED_RECIPES[name]
    if bundled.own_set:
        manifests = [manifest_of(bundled.own_set, data, out)]
    else:
        public, valves = write_public_manifests(data, out)
        manifests = [public, valves] if bundled.judged_on_valves else [public]
    rows = read_manifests(manifests, bundled.recipe.label, keep_unlabelled=True)
    rows = [r for r in from_sources(rows, bundled.sources) if bundled.judged or r.split != "test"]
    model = train(rows, bundled.recipe, out / name)
    if not bundled.folds:
        return model
    plan, folder = Plan(sources=bundled.sources, folds=bundled.folds), out / f"{name}-folds"
    summary = evaluate([model], manifests[:1], plan, folder)
    write_report(summary, folder)
    measured = {
        source: {key: found[key] for key in ("count", "answered", "subjects")}
        | {"auc": list(found["figures"]["auc"].values())}
        for source, found in summary["levels"]["recording"]["sources"].items()
    }
    figures = model.card.figures | {"cross_validation": {"folds": bundled.folds} | measured}
    save(
        out / name / CARD_FILE,
        card_text(model.card.model_copy(update={"figures": figures})).encode(),
    )
    return Model(out / name)

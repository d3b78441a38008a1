"""The recipe and the rows behind each model that ships, and behind its rivals."""

from dataclasses import dataclass, replace

from hstrainer.training.recipe import Recipe

_HARD_SOURCES = ("training-a", "training-b", "training-f")
_OTHER_SOURCES = ("circor", "training-c", "training-d", "training-e")


@dataclass(frozen=True)
class BundledRecipe:
    recipe: Recipe
    sources: tuple[str, ...] = ()  # Of `public.csv`; all of them if empty.
    judged_on_valves: bool = False  # Whether the BUET set joins its test rows.
    folds: int | None = None  # Where the test rows hold too few patients to say much.
    judged: bool = True  # Without test rows, a model stays `research`.
    own_set: str | None = None  # A public set that takes the place of `public.csv`.


_MURMUR = Recipe("murmur", "beat", ensemble=5, specificity={"child": 0.87, "adult": 0.91})
_LCACNN = {"levels": "centred", "filters": "wide", "pooling": "recording"}
_FUSED = Recipe(
    "cad",
    "beat",
    options={"features": "mdf", "trunk": "frozen"},
    ensemble=3,
    pretrained="trunk",
    specificity={"adult": 0.8},
    ages=("adult",),
)


def _papers_network(
    architecture: str, options: dict[str, str], epochs: int, ensemble: int = 1
) -> BundledRecipe:
    """One paper's network, trained as `murmur` is. It is for research, however well it does."""
    recipe = replace(_MURMUR, architecture=architecture, options=options, ensemble=ensemble)
    recipe = replace(recipe, name=f"murmur-{architecture}", epochs=epochs)
    return BundledRecipe(recipe, judged=False)


_MURMUR_MDF = _papers_network("mdf", {"sound": "whitened"}, epochs=40, ensemble=3)

BUNDLED_RECIPES = {
    "murmur": BundledRecipe(_MURMUR, judged_on_valves=True),
    # `murmur` again, without the people on whom `cad` and `abnormal` are measured.
    "trunk": BundledRecipe(
        replace(_MURMUR, name="trunk", ensemble=3), _OTHER_SOURCES, judged=False
    ),
    "murmur-mdf": _MURMUR_MDF,
    "murmur-lcacnn": _papers_network("lcacnn", _LCACNN, epochs=28, ensemble=5),
    "murmur-gadf-vit": _papers_network("gadf-vit", {"sound": "whitened"}, epochs=5),
    "cad": BundledRecipe(_FUSED, ("training-b",), folds=5),
    "abnormal": BundledRecipe(replace(_FUSED, label="abnormal"), _HARD_SOURCES, folds=5),
    "lcacnn": BundledRecipe(
        Recipe(
            "abnormal",
            "lcacnn",
            options=_LCACNN,
            epochs=2,
            pretrained="murmur-lcacnn",
            name="lcacnn",
            ages=("adult",),
            specificity={"adult": 0.8},
        ),
        _HARD_SOURCES,
    ),
    "ischaemia": BundledRecipe(
        Recipe("ischaemia", "ecg", ensemble=5, ages=("adult",)), own_set="ecg"
    ),
    "dual": BundledRecipe(
        Recipe(
            "abnormal",
            "dual",
            options={"start": "pretrained"},
            ensemble=3,
            name="dual",
            ages=("adult",),
        ),
        ("training-a",),
        folds=5,
    ),
    # These two don't ship: they are `trunk` and `cad` on Dai et al.'s network, which did no better.
    "trunk-mdf": BundledRecipe(
        replace(_MURMUR_MDF.recipe, name="trunk-mdf", ensemble=1),
        _OTHER_SOURCES,
        judged=False,
    ),
    "cad-mdf": BundledRecipe(
        replace(
            _FUSED,
            architecture="mdf",
            options=_MURMUR_MDF.recipe.options,
            epochs=3,
            ensemble=1,
            pretrained="trunk-mdf",
            name="cad-mdf",
        ),
        ("training-b",),
        folds=5,
    ),
}

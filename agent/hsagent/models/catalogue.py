"""Finds models: those inside the package by name, any other by its folder."""

import logging
import os
from collections.abc import Iterable
from pathlib import Path

from hsagent.errors import UserError
from hsagent.models.card import BUNDLE_FILES, CARD_FILE
from hsagent.models.runner import Model

log = logging.getLogger(__name__)

BUNDLED = Path(__file__).parent / "bundled"
DEFAULT_MODELS = ("cad", "abnormal", "murmur")


def bundled_names() -> list[str]:
    return sorted(card.parent.name for card in BUNDLED.glob(f"*/{CARD_FILE}"))


def as_argument(folder: Path) -> str:
    """A bundle's folder as a hint should spell it, so that it can't be taken for a name."""
    bare = not folder.is_absolute() and len(folder.parts) == 1 and folder.name != ".."
    return f".{os.sep}{folder}" if bare else str(folder)


def _warn_of_namesake(name: str) -> None:
    if os.path.isfile(Path(name, CARD_FILE)):  # noqa: PTH113 (it never raises, as Path's may)
        log.warning(
            "'%s' means the bundled model. For the bundle in this folder, write ./%s", name, name
        )


def locate(name_or_dir: str | Path) -> Path:
    """A bare name means the bundled model, whatever the working directory; `./cad` is a folder."""
    if str(name_or_dir) in bundled_names():
        _warn_of_namesake(str(name_or_dir))
        return BUNDLED / name_or_dir
    path = Path(name_or_dir).expanduser()
    if path.name in BUNDLE_FILES and path.is_file():
        return path.parent
    if not path.is_dir():
        raise UserError(
            f"there is no model {name_or_dir}: give a bundle's folder, or one of"
            f" {', '.join(['default', *bundled_names()])}."
        )
    return path


def load_models(names_or_dirs: Iterable[str | Path] = ()) -> list[Model]:
    """Load models, each once.

    Args:
        names_or_dirs: Bundled models' names, such as "murmur", or bundles' folders. No names, or
            the name "default", stands for the default models. A bare name always means the
            bundled model: write "./murmur" for a folder.

    Returns:
        The models, in the order given. Use them from one thread at a time.

    Raises:
        UserError: A model is missing, damaged or too new, or two disagree on a label's classes.
    """
    named = [names_or_dirs] if isinstance(names_or_dirs, str | Path) else list(names_or_dirs)
    if "default" in named:
        _warn_of_namesake("default")
    models: dict[str, Model] = {}
    for wanted in named or ["default"]:
        default = [BUNDLED / name for name in DEFAULT_MODELS]
        for folder in default if str(wanted) == "default" else [locate(wanted)]:
            model = Model(folder)
            models.setdefault(model.id, model)
    first_of: dict[str, Model] = {}
    for model in models.values():
        if not model.scope.uses:
            log.warning(
                "%s is for %r, which names no age group plainly, so no exam will use it. In its %s,"
                " write the population as children, adults, or adults and children.",
                model.id,
                model.card.population,
                CARD_FILE,
            )
        first = first_of.setdefault(model.label, model)
        if first.card.classes != model.card.classes:
            raise UserError(
                f"{first.id} and {model.id} both answer {model.label}, with different classes."
                " Load one of them."
            )
    return list(models.values())

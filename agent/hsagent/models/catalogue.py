"""Finds models: those inside the package by name, any other by its folder."""

from collections.abc import Iterable
from pathlib import Path

from hsagent.errors import UserError
from hsagent.models.card import BUNDLE_FILES, CARD_FILE
from hsagent.models.runner import Model

BUNDLED = Path(__file__).parent / "bundled"
DEFAULT_MODELS = ("cad", "abnormal", "murmur")


def bundled_names() -> list[str]:
    return sorted(card.parent.name for card in BUNDLED.glob(f"*/{CARD_FILE}"))


def locate(name_or_dir: str | Path) -> Path:
    """A bare name means the bundled model, whatever the working directory; `./cad` is a folder."""
    if str(name_or_dir) in bundled_names():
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
    """Load each model once. No names, or the name `default`, stands for the default models."""
    models: dict[str, Model] = {}
    for wanted in list(names_or_dirs) or ["default"]:
        for name in DEFAULT_MODELS if str(wanted) == "default" else (wanted,):
            model = Model(locate(name))
            models.setdefault(model.id, model)
    first_of: dict[str, Model] = {}
    for model in models.values():
        first = first_of.setdefault(model.label, model)
        if first.card.classes != model.card.classes:
            raise UserError(
                f"{first.id} and {model.id} both answer {model.label}, with different classes."
                " Load one of them."
            )
    return list(models.values())

"""`python -m hstrainer.export.shipping DIR...` puts trained bundles inside the package."""

import shutil
import sys
from pathlib import Path

from hsagent.models.card import CARD_FILE, WEIGHTS_FILE, card_text
from hsagent.models.catalogue import BUNDLED
from hsagent.models.runner import Model
from hstrainer.saving import FLOAT_FILE, SHIPPED_FLOATS, save


def ship(folder: Path) -> None:
    """Copy a trained bundle and its float weights into the package, under its name."""
    model = Model(folder)
    destination = BUNDLED / model.card.name
    destination.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(folder / WEIGHTS_FILE, destination / WEIGHTS_FILE)
    card = model.card
    if card.figures.get("test"):
        # The rows that set the thresholds flatter a model, and a card is what people quote.
        figures = {k: v for k, v in card.figures.items() if not k.startswith("validation")}
        card = card.model_copy(update={"figures": figures})
    save(destination / CARD_FILE, card_text(card).encode())
    SHIPPED_FLOATS.mkdir(exist_ok=True)
    shutil.copyfile(folder / FLOAT_FILE, SHIPPED_FLOATS / f"{model.card.name}.npz")
    print(Model(destination).check())


if __name__ == "__main__":
    for argument in sys.argv[1:]:
        ship(Path(argument))

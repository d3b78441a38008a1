"""`python -m hstrainer.export.shipping DIR...` puts trained bundles inside the package."""

import shutil
import sys
from pathlib import Path

from hsagent.models.card import BUNDLE_FILES
from hsagent.models.catalogue import BUNDLED
from hsagent.models.runner import Model
from hstrainer.saving import FLOAT_FILE, SHIPPED_FLOATS


def ship(folder: Path) -> None:
    model = Model(folder)
    destination = BUNDLED / model.card.name
    destination.mkdir(parents=True, exist_ok=True)
    for name in BUNDLE_FILES:
        shutil.copyfile(folder / name, destination / name)
    SHIPPED_FLOATS.mkdir(exist_ok=True)
    shutil.copyfile(folder / FLOAT_FILE, SHIPPED_FLOATS / f"{model.card.name}.npz")
    print(Model(destination).check())


if __name__ == "__main__":
    for argument in sys.argv[1:]:
        ship(Path(argument))

"""Real model bundles for tests, with no TensorFlow."""

import json
import shutil

from hsagent.models.card import CARD_FILE
from hsagent.models.catalogue import BUNDLED


def copy_bundle(folder, *, of="cad", threshold=None, **changes):
    """Copy a bundled model to `folder`, changing fields of its card.

    A threshold of 0 makes every recording and exam positive, and 1 makes none.
    """
    shutil.copytree(BUNDLED / of, folder, dirs_exist_ok=True)
    card = json.loads((folder / CARD_FILE).read_text()) | changes
    if threshold is not None:
        card["recording"]["threshold"] = card["exam"]["threshold"] = threshold
    (folder / CARD_FILE).write_text(json.dumps(card))
    return folder

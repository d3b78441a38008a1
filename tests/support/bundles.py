"""Real model bundles for tests, with no TensorFlow."""

import json
import shutil

from hsagent.messages.assessment import Assessment
from hsagent.models.card import CARD_FILE
from hsagent.models.catalogue import BUNDLED
from hsagent.models.findings import answers, log_odds
from hsagent.models.runner import Model


def copy_bundle(folder, *, of="cad", threshold=None, **changes):
    """Copy a bundled model to `folder`, changing fields of its card.

    A threshold of 0 makes every recording and exam positive, and 1 makes none. Unless `ages` is
    given, a new `population` or `recording` makes the card one that has no explicit age groups.
    """
    shutil.copytree(BUNDLED / of, folder, dirs_exist_ok=True)
    card = json.loads((folder / CARD_FILE).read_text())
    if changes.keys() & {"population", "recording", "classes"}:
        card["ages"] = None
    if changes.get("classes"):
        card["traits"] = {}
    if "use" in changes:
        for age in (card.get("ages") or {}).values():
            age["use"] = changes["use"]
    if ages := changes.get("ages"):
        card["format"] = 2
        card["use"] = min((age["use"] for age in ages.values()), key="referral".__ne__)
    card = json.loads(json.dumps(card | changes))
    if threshold is not None:
        for part in (card["recording"], card["exam"], *(card.get("ages") or {}).values()):
            part["threshold"] = threshold
    (folder / CARD_FILE).write_text(json.dumps(card))
    return folder


def plain_model(folder, **changes):
    """A referral model of murmurs, for all ages, whose one output is its finding's log-odds."""
    plain = {"label": "murmur", "population": None, "recording": {"threshold": 0.5}}
    plain |= {"traits": {}, "self_test": [0.0], "names_loudest_site": False}
    if "ages" not in changes:
        plain["use"] = "referral"
    return Model(copy_bundle(folder, **plain | changes))


def assessed(models, *probabilities):
    """What a screening by plain models gives. One probability serves all; None is poor sound."""
    if probabilities == (None,):
        return Assessment(status="poor_signal", fault="noise")
    each = probabilities * len(models) if len(probabilities) == 1 else probabilities
    scores = {m.id: [log_odds([p])] for m, p in zip(models, each, strict=True) if p is not None}
    findings, others = answers(models, scores)
    return Assessment(status="ok", findings=findings, other_findings=others)

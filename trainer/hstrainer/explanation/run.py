"""Explains some recordings, and writes the pictures and the JSON."""

import json
import logging
from collections.abc import Sequence
from pathlib import Path

from hsagent.errors import UserError
from hsagent.files.durable import write_atomically
from hsagent.models.runner import Model
from hstrainer.explanation import moments
from hstrainer.explanation.account import Json, account_of, rank_features
from hstrainer.manifest.reading import read_manifests
from hstrainer.manifest.recording import Recording
from hstrainer.progress import shown

FORMAT_VERSION = 1
JSON_FILE = "explanation.json"

log = logging.getLogger(__name__)


def explain(
    model: Model,
    files: Sequence[Path],
    manifests: Sequence[Path],
    out: Path,
    *,
    count: int,
    ecg: Path | None = None,
    force: bool = False,
) -> Json:
    if not model.needs_sound:
        raise UserError(f"explanations are drawn over heart sound, and {model.id} takes none")
    recordings = read_manifests(manifests, model.label, classes=model.card.classes or ())
    chosen = [moments.find_moment(model, path, ecg, force) for path in files]
    chosen = chosen or _sample(model, recordings, count, force)
    if taught := [r for r in recordings if r.split == "train"]:
        background, described = moments.background_from(model, taught), "train rows"
    else:
        background, described = moments.simulated_background(model), "simulated healthy hearts"
        log.warning("With no manifest's train rows, the background is %s.", described)
    out.mkdir(parents=True, exist_ok=True)

    # TensorFlow takes seconds to load, so every fault in the input has been found by now.
    from hstrainer.explanation.drawing import draw_account, draw_ranking
    from hstrainer.explanation.gradients import Explainer
    from hstrainer.training.networks import load_network

    explainer = Explainer(load_network(model), background)
    accounts = []
    for number, moment in enumerate(shown(chosen, len(chosen), "Explaining"), 1):
        attribution = explainer.attribute(moment.tensors, moment.direction)
        account = {"picture": f"{number:02}-{moment.path.stem[:60]}.png"}
        account |= account_of(model, moment, attribution)
        draw_account(model.label, moment, account, attribution.values, out / account["picture"])
        accounts.append(account)
    if ranking := rank_features(accounts):
        title = f"{model.card.name}: features over {len(accounts)} recording" + "s" * (
            len(accounts) > 1
        )
        draw_ranking(ranking, title, out / "features.png")
    found = {
        "format": FORMAT_VERSION,
        "model": model.id,
        "background": described,
        "ranking": ranking,
        "recordings": accounts,
    }
    write_atomically(out / JSON_FILE, json.dumps(found, indent=1, allow_nan=False).encode())
    return found


def _sample(
    model: Model, recordings: Sequence[Recording], count: int, force: bool
) -> list[moments.Moment]:
    chosen: list[moments.Moment] = []
    passed_over = []
    for recording in moments.mixed([r for r in recordings if r.split != "train"] or recordings):
        try:
            chosen.append(moments.find_moment(model, recording.path, recording.ecg, force))
        except UserError as error:
            passed_over.append(error)
        if len(chosen) == count:
            break
    if not chosen:
        raise UserError(f"no held-out recording has a finding to explain. {passed_over[0]}")
    if passed_over:
        log.warning(
            "Passed over %d with no finding. The first is %s", len(passed_over), passed_over[0]
        )
    return chosen

"""Made-up models. They hear nothing: each scores a made-up person, with some error."""

import hashlib
import random

from hsagent.messages.assessment import Accuracy, Finding, Use
from hsagent.messages.model_details import ModelDetails
from hsagent.messages.package import Manifest, Package, PackedFile, SignedManifest
from hsdashboard.simulation.person import SimulatedPerson

THRESHOLD = 0.5


def _model(model_id: str, use: Use) -> ModelDetails:
    label = model_id.partition("@")[0]
    return ModelDetails(id=model_id, label=label, use=use, ages={"child": use, "adult": use})


MURMUR = _model("murmur@made-up", "referral")
CAD = _model("cad@made-up", "research")
CANDIDATE = _model("murmur@made-up-2", "referral")
_ACCURACY = {
    MURMUR.id: Accuracy(sensitivity=0.85, specificity=0.95, people=400),
    CAD.id: Accuracy(sensitivity=0.6, specificity=0.85, people=400),
    CANDIDATE.id: Accuracy(sensitivity=0.92, specificity=0.95, people=400),
}


def finding_of(
    model: ModelDetails, person: SimulatedPerson, site: str, draw: random.Random
) -> Finding:
    if model.label == "cad":
        score = draw.gauss(0.42 if person.diagnosis == "cad" else 0.28, 0.12)
    else:
        gain = 1.9 if model.id == CANDIDATE.id else 1.6
        score = draw.gauss(0.15 + gain * person.murmur_at(site), 0.06)
    probability = round(min(max(score, 0.02), draw.uniform(0.93, 0.99)), 3)
    finding = Finding(
        probability=probability,
        threshold=THRESHOLD,
        positive=probability >= THRESHOLD,
        use=model.use or "research",
        model=model.id,
        ages=list(model.ages),
        accuracy=_ACCURACY[model.id],
    )
    if finding.positive and model.label == "murmur":
        finding.timing = "systolic"
        finding.loudness = "loud" if person.murmur_at(site) > 0.5 else "soft"
    return finding


def candidate_package() -> bytes:
    """A package for `CANDIDATE`. It holds no model and no signature, so a real kiosk refuses it."""
    content = b"A made-up model, for the demo."
    file = PackedFile(
        name="note.txt", size=len(content), sha256=hashlib.sha256(content).hexdigest()
    )
    manifest = Manifest(
        label=CANDIDATE.label, model=CANDIDATE.id, serial=1, files=[file], details=CANDIDATE
    )
    signed = SignedManifest(manifest=manifest.model_dump_json(), signature="")
    return Package(signed, content).to_bytes()

"""The bundled models, as the demo plays them. They hear nothing: each score is drawn at random.

Every ID, use, threshold and accuracy comes from the model's own card, and a model is right about
the made-up people as often as its card says.
"""

import random
from dataclasses import dataclass
from pathlib import Path

from hsagent.messages.ages import age_group_of
from hsagent.messages.assessment import Finding
from hsagent.messages.model_details import ModelDetails
from hsagent.messages.package import unsigned_package
from hsagent.messages.scope import Scope
from hsagent.models import card as cards
from hsdashboard.simulation.person import SimulatedPerson
from hsdashboard.store.diagnoses import condition_for, has_condition

THRESHOLD = 0.5  # For a card that states none.
_BUNDLED = Path(cards.__file__).parent / "bundled"


@dataclass(frozen=True)
class PlayedModel:
    folder: Path
    card: cards.Card
    details: ModelDetails

    def flags(self, person: SimulatedPerson, draw: random.Random) -> bool:
        """Draw whether the model finds something in this person."""
        ill = has_condition(condition_for(self.card.label) or "abnormal", [person.diagnosis])
        if (accuracy := self.card.accuracy_for(age_group_of(person.age_years))) is None:
            return ill
        return draw.random() < (accuracy.sensitivity if ill else 1 - accuracy.specificity)

    def finding(
        self, person: SimulatedPerson, positive: bool, draw: random.Random
    ) -> Finding | None:
        """One site's finding, or None if the model is not for this person's age."""
        group = age_group_of(person.age_years)
        if (age := self.card.age_cards.get(group)) is None:
            return None
        threshold = age.threshold or THRESHOLD
        low, high = (threshold, 1) if positive else (0, threshold)
        return Finding(
            probability=round(low + (high - low) * draw.uniform(0.1, 0.9), 4),
            threshold=threshold,
            positive=positive,
            use=age.use,
            model=self.details.id,
            population=self.card.population,
            ages=list(self.details.ages),
            accuracy=self.card.accuracy_for(group),
        )

    def package(self) -> bytes:
        """The bundle as a package. It has no signature, so a real kiosk refuses it."""
        files = {name: cards.read_file(self.folder, name) for name in cards.BUNDLE_FILES}
        named = self.details
        return unsigned_package(files, named.label, named.id, 1, named).to_bytes()


def _bundled(name: str) -> PlayedModel:
    folder = _BUNDLED / name
    card = cards.read_card(folder)
    scope = Scope(label=card.label, uses={group: age.use for group, age in card.age_cards.items()})
    return PlayedModel(folder, card, ModelDetails.of(cards.model_id(folder, card), scope))


MURMUR, CAD, CANDIDATE = map(_bundled, ("murmur", "cad", "abnormal"))

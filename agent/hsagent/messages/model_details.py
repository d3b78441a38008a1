"""What a model is for and what it needs, as health messages and packages state it."""

from collections.abc import Iterable
from typing import Self

from pydantic import Field

from hsagent.messages.assessment import AgeGroup, Message, Use
from hsagent.messages.scope import Scope, losses


class ModelDetails(Message):
    """One model's label, uses and needs, for a reader who doesn't have its card."""

    id: str = Field(max_length=200)
    label: str = Field(max_length=100)
    use: Use | None = None  # None if only the model's ID is known.
    ages: dict[AgeGroup, Use] = Field(default_factory=dict)
    needs: list[str] = Field(default_factory=list)  # Beyond heart sound: "ecg".
    shadow: bool = False

    @classmethod
    def of(cls, model_id: str, scope: Scope, shadow: bool = False) -> Self:
        return cls(
            id=model_id,
            label=scope.label,
            use="referral" if "referral" in scope.uses.values() else "research",
            ages=scope.uses,
            needs=["ecg"] if scope.needs_ecg else [],
            shadow=shadow,
        )

    @property
    def scope(self) -> Scope:
        """What the model covers. One of which nothing is known may be referring anyone."""
        uses: dict[AgeGroup, Use] = {"child": "referral", "adult": "referral"}
        needs_ecg = "ecg" in self.needs
        return Scope(label=self.label, uses=self.ages if self.use else uses, needs_ecg=needs_ecg)


def loss_from(new: ModelDetails, present: Iterable[ModelDetails], has_ecg: bool) -> str | None:
    """In words, what a kiosk loses if `new` replaces its models of that label. None if nothing."""
    old = [model for model in present if model.label == new.label and not model.shadow]
    lost = "; ".join(losses([model.scope for model in old], [new.scope], has_ecg))
    if lost and (unknown := [model.id for model in old if model.use is None]):
        return f"{lost} (the kiosk is too old to say what {unknown[0]} does)"
    return lost or None

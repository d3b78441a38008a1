"""What a model is for and what it needs, and what a kiosk would lose by changing to it."""

from collections.abc import Iterable
from typing import Literal

from pydantic import Field

from hsagent.messages.assessment import AgeGroup, Message

Use = Literal["referral", "research"]

_PEOPLE: dict[AgeGroup, str] = {"child": "children", "adult": "adults"}


class ModelDetails(Message):
    id: str = Field(max_length=200)
    label: str = Field(max_length=100)
    use: Use | None = None  # None if only the model's ID is known.
    ages: dict[AgeGroup, Use] = Field(default_factory=dict)
    needs: list[str] = Field(default_factory=list)  # Beyond heart sound: "ecg".
    shadow: bool = False


def loss_from(new: ModelDetails, present: Iterable[ModelDetails], has_ecg: bool) -> str | None:
    """In words, what a kiosk loses if `new` replaces its models of that label. None if nothing."""
    old = [m for m in present if m.label == new.label and not m.shadow and _runs(m, has_ecg)]
    if not old:
        return None
    if not _runs(new, has_ecg):
        return f"{new.id} needs an ECG, and none has been seen here, so {new.label} would stop"
    losses = []
    for group, people in _PEOPLE.items():
        uses = {model.ages.get(group) for model in old if model.use}
        if unknown := next((model for model in old if model.use is None), None):
            if new.ages.get(group) != "referral":
                losses.append(f"it does not refer {people}, and {unknown.id} may")
        elif uses - {None} and group not in new.ages:
            losses.append(f"{people} would no longer be checked for {new.label}")
        elif "referral" in uses and new.ages[group] != "referral":
            losses.append(f"{new.label} would no longer refer {people}")
    return f"with {new.id}, {' and '.join(losses)}" if losses else None


def _runs(model: ModelDetails, has_ecg: bool) -> bool:
    return has_ecg or "ecg" not in model.needs

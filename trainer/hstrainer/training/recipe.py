"""Every choice behind a model but its data. A bundle keeps its recipe, so it can be made again."""

import re
from dataclasses import asdict, dataclass, field, fields
from typing import Any, Self

from hsagent.errors import UserError
from hsagent.messages.ages import AGE_GROUPS
from hsagent.models.card import NAME_PATTERN, Card


@dataclass(frozen=True)
class Recipe:
    label: str
    architecture: str = "mdf"
    preset: str = "edge"
    options: dict[str, str] = field(default_factory=dict)
    epochs: int | None = None  # None, here and for `copies`, leaves it to the architecture.
    copies: int | None = None
    ensemble: int = 1  # Above 1, train and val are cut into this many folds, a network each.
    pretrained: str | None = None  # A bundle's name or folder.
    sensitivity: float = 0.9
    seed: int = 0
    name: str | None = None
    population: str | None = None
    credits: tuple[str, ...] = ()
    ages: tuple[str, ...] = ()  # The age groups that it is for. See `ages.ages_for`.
    # By age group, the share of healthy exams to clear. It takes the place of `sensitivity`.
    specificity: dict[str, float] = field(default_factory=dict)
    synthetic_murmurs: float | None = None  # The share of a healthy heart's copies with one.

    def __post_init__(self) -> None:
        if not 1 <= len(self.label) <= 64:
            raise UserError("the label column needs a name of 1 to 64 characters")
        if self.name is not None and not re.fullmatch(NAME_PATTERN, self.name):
            raise UserError(f"the name '{self.name}' can hold up to 64 letters, digits, . _ and -")
        if not 0 < self.sensitivity <= 1:
            raise UserError(f"the sensitivity is a share, such as 0.9, not {self.sensitivity:g}")
        for group in (*self.ages, *self.specificity):
            if group not in AGE_GROUPS:
                raise UserError(f"there is no age group '{group}': use {' or '.join(AGE_GROUPS)}")
        for share in self.specificity.values():
            if not 0 < share <= 1:
                raise UserError(f"the specificity is a share, such as 0.9, not {share:g}")
        if not 0 <= (self.synthetic_murmurs or 0) <= 0.9:
            raise UserError("synthetic murmurs are a share of the healthy windows, up to 0.9")

    @property
    def model_name(self) -> str:
        return self.name or re.sub(r"[^A-Za-z0-9]+", "-", self.label).strip("-") or "model"

    @classmethod
    def of(cls, card: Card) -> Self:
        known = {f.name: card.recipe[f.name] for f in fields(cls) if f.name in card.recipe}
        known |= {"label": card.label, "architecture": card.architecture}
        known |= {name: tuple(known.get(name, ())) for name in ("credits", "ages")}
        return cls(**known)

    def as_fields(self) -> dict[str, Any]:
        return asdict(self) | {"credits": list(self.credits), "ages": list(self.ages)}

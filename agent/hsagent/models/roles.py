"""What part each loaded model plays for a person of some age. None is an unknown age."""

from collections.abc import Sequence

from hsagent.messages.assessment import AgeGroup
from hsagent.messages.scope import people_named
from hsagent.models.runner import Model
from hsagent.rules.outcome import may_refer


def applies(model: Model, age_group: AgeGroup | None) -> bool:
    """Whether the model is run at all. With the age unknown, every model is."""
    return age_group is None or age_group in model.scope.uses


def can_refer(model: Model) -> bool:
    """Whether the model decides for anyone, of whatever age."""
    return model.card.use == "referral" and not model.shadow


def decides_for(model: Model, age_group: AgeGroup | None) -> bool:
    return not model.shadow and may_refer(model.scope.uses, age_group)


def stands_aside(model: Model, loaded: Sequence[Model], age_group: AgeGroup | None) -> bool:
    """Whether the model may not answer under its label, because that is left to another."""
    if model.shadow:
        return True
    taken = any(other.label == model.label and decides_for(other, age_group) for other in loaded)
    return taken and not decides_for(model, age_group)


def not_for_age(loaded: Sequence[Model], age_group: AgeGroup | None) -> dict[str, str]:
    """By label, why no model makes that check at this age."""
    live = [model for model in loaded if not model.shadow]
    checked = {model.label for model in live if applies(model, age_group)}
    return {model.label: _whom(model) for model in live if model.label not in checked}


def _whom(model: Model) -> str:
    if model.scope.uses:
        return f"This model is for {people_named(model.scope.uses)} only."
    return f"This model is for '{model.card.population}', which names no age group plainly."

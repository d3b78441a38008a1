"""Which age groups a new model is for."""

from collections import Counter
from collections.abc import Sequence

from hsagent.errors import UserError
from hsagent.messages.ages import AGE_GROUPS, ages_named_in
from hsagent.messages.assessment import AgeGroup
from hsagent.models.runner import Model
from hstrainer.manifest.recording import Recording
from hstrainer.training.recipe import Recipe

# A few grown-ups in a children's clinic don't make its model one for adults.
_LEAST_SHARE = 0.05


def ages_for(
    recipe: Recipe, recordings: Sequence[Recording], parent: Model | None
) -> tuple[AgeGroup, ...]:
    """Those that the recipe names, or else the parent's, or else those in the rows, or else all."""
    if recipe.ages:
        return tuple(group for group in AGE_GROUPS if group in recipe.ages)
    if recipe.population:
        named = ages_named_in(recipe.population)
        if not named:
            raise UserError(f"'{recipe.population}' names no age group plainly: give --ages too")
        if len(named) == 1:
            return named
    if parent and parent.card.age_cards:
        return tuple(parent.card.age_cards)
    counts = Counter(r.age_group for r in recordings if r.age_group)
    present = tuple(g for g in AGE_GROUPS if counts[g] > _LEAST_SHARE * counts.total())
    return present or tuple(AGE_GROUPS)

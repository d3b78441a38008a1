"""Which age groups a new model is for."""

import logging
from collections import Counter
from collections.abc import Sequence

from hsagent.errors import UserError
from hsagent.messages.ages import AGE_GROUPS, ages_named_in
from hsagent.messages.assessment import AgeGroup
from hsagent.models.runner import Model
from hstrainer.manifest.headings import hints_at_age
from hstrainer.manifest.labels import is_blank
from hstrainer.manifest.recording import Recording
from hstrainer.training.recipe import Recipe

log = logging.getLogger(__name__)

# A few grown-ups in a children's clinic don't make its model one for adults.
_LEAST_SHARE = 0.05


def ages_for(
    recipe: Recipe, recordings: Sequence[Recording], parent: Model | None
) -> tuple[AgeGroup, ...]:
    """The age groups that the recipe names, or else those of the labelled rows.

    Rows that say nothing of age leave the parent's groups, or else all, with a warning.
    """
    if recipe.ages:
        return tuple(group for group in AGE_GROUPS if group in recipe.ages)
    if recipe.population:
        named = ages_named_in(recipe.population)
        if not named:
            raise UserError(f"'{recipe.population}' names no age group plainly: give --ages too")
        if len(named) == 1:
            return named
    labelled = [r for r in recordings if r.label is not None]
    counts = Counter(r.age_group for r in labelled if r.age_group)
    if counts:
        return tuple(g for g in AGE_GROUPS if counts[g] > _LEAST_SHARE * counts.total())
    for r in labelled:
        for column, cell in r.columns.items():
            if not is_blank(cell) and hints_at_age(column):
                raise UserError(
                    f"{r.where}: no age can be read from '{column}'. Add an age_years column, or "
                    "say whom the model is for with --ages child, --ages adult, or both"
                )
    log.warning(
        "The rows give no ages, so the model may be run on people unlike those that it learnt "
        "from. Add an age column, or give --ages."
    )
    return tuple(parent.card.age_cards if parent and parent.card.age_cards else AGE_GROUPS)

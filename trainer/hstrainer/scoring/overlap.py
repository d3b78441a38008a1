"""Finds the people whom a model saw in training, and who therefore can't measure it."""

from collections.abc import Sequence

from hsagent.models.runner import Model
from hstrainer.manifest.recording import Recording


def seen_subjects(models: Sequence[Model], recordings: Sequence[Recording]) -> set[str]:
    """Subjects with any recording that one of `models` was fitted or calibrated on."""
    keys = {key for model in models for key in model.card.trained_on}
    return {r.subject for r in recordings if r.key in keys}

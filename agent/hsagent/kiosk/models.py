"""The models that the kiosk screens with: those it was configured with, and those rolled out."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from hsagent.messages.problems import Problems
from hsagent.models.updates.installed import InstalledModels
from hsagent.models.updates.receiver import Receiver
from hsagent.settings import Settings

if TYPE_CHECKING:
    from hsagent.models.runner import Model


def configured_models(settings: Settings) -> "Sequence[Model]":
    """Load and self-test the models that the settings name. Raises UserError."""
    from hsagent.models.catalogue import load_models

    models = load_models(settings.models)
    for model in models:
        model.check()  # A runtime that computes wrongly would still give probabilities.
    return models


class KioskModels:
    """The models in use, and the receiver of roll-outs that may replace them."""

    def __init__(
        self,
        settings: Settings,
        configured: "Sequence[Model]",
        problems: Problems,
        on_change: Callable[[], None],
        has_ecg: Callable[[], bool],
    ) -> None:
        self.installed = InstalledModels(settings.state_dir / "models", configured, problems)
        self.rollout = Receiver(
            settings.kiosk, self.installed, settings.rollout.public_key_file, on_change, has_ecg
        )

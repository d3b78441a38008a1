"""Cross-validation: a bundle's recipe is trained afresh for each held-out fold or source."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from hsagent.errors import UserError
from hsagent.models.runner import Model
from hstrainer.manifest.reading import check_trainable
from hstrainer.manifest.recording import Recording
from hstrainer.manifest.splits import Round
from hstrainer.training.recipe import Recipe


def check_rounds(rounds: Sequence[Round]) -> None:
    """Refuse now what would otherwise fail after the earlier rounds have been trained."""
    for name, recordings in rounds:
        try:
            check_trainable(recordings)
        except UserError as error:
            raise UserError(f"with {name} held out, {error}") from None


def train_rounds(
    rounds: Sequence[Round], recipe: Recipe, folder: Path
) -> Iterator[tuple[str, Model, list[Recording]]]:
    """Each round's name, model and held-out rows. Finished rounds in `folder` are reused."""
    check_rounds(rounds)
    from hstrainer.training.pipeline import train

    for name, recordings in rounds:
        # A source's name is the user's text, and must not choose the folder.
        safe_name = name.encode().hex() if not name.replace("-", "").isalnum() else name
        # Given the test rows, training would screen them too, for the card.
        model = train(
            [r for r in recordings if r.split != "test"], recipe, folder / safe_name[:100]
        )
        yield name, model, [r for r in recordings if r.split == "test"]

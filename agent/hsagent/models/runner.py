"""A loaded bundle, which scores windows."""

import hashlib
import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hsagent.analysis.inputs import ModelInput, find_input
from hsagent.analysis.records import Window, WindowSpec
from hsagent.errors import UserError
from hsagent.messages.scope import Scope, people_named
from hsagent.models.card import (
    CARD_FILE,
    WEIGHTS_FILE,
    InputCard,
    damaged,
    model_id,
    read_card,
    read_file,
)
from hsagent.models.litert import Network, Tensors

# int8 kernels round differently from one processor and runtime to the next.
_SELF_TEST_LOGITS = 0.5
_SELF_TEST_SHARE = 0.15


def self_test_tensors(shapes: Mapping[str, tuple[int, ...]]) -> Tensors:
    """A fixed pattern, so that a bundle needs to store only the answer."""
    return {
        name: (0.5 * np.sin(0.37 * np.arange(math.prod(shape)))).reshape(shape).astype(np.float32)
        for name, shape in shapes.items()
    }


class Feed:
    """One declared input, bound to the analysis code that computes it."""

    def __init__(self, declared: InputCard) -> None:
        """Raises KeyError, naming the input or feature that this version doesn't have."""
        self.source: ModelInput = find_input(declared.name)
        self._scaling = declared.scaling
        position = {name: index for index, name in enumerate(self.source.feature_names)}
        chosen = declared.scaling.features if declared.scaling else ()
        self._columns = np.array([position[name] for name in chosen], dtype=np.intp)
        self.shape = (len(chosen),) if declared.scaling else self.source.shape

    def prepare(self, values: NDArray[np.floating]) -> NDArray[np.float32]:
        """Select and scale one example, or a batch."""
        if self._scaling is None:
            return np.asarray(values, np.float32)
        return self._scaling.apply(values[..., self._columns])


class Model:
    """Raises UserError for a bundle that is damaged, or too new for this version.

    A model in `shadow` runs and reports, and decides nothing.
    """

    def __init__(self, folder: Path | str, shadow: bool = False) -> None:
        self.folder, self.shadow = Path(folder), shadow
        self.card = card = read_card(self.folder)
        weights = read_file(self.folder, WEIGHTS_FILE)
        if hashlib.sha256(weights).hexdigest() != card.sha256:
            raise damaged(self.folder, f"{WEIGHTS_FILE} does not match its checksum")
        try:
            self.feeds = {declared.name: Feed(declared) for declared in card.inputs}
        except KeyError as error:
            raise UserError(
                f"the model {card.name} in {self.folder} needs the input {error}, which this"
                " hsagent does not have. Upgrade hsagent."
            ) from None
        try:
            self._network = Network(weights)
        except (ValueError, RuntimeError) as error:
            raise damaged(self.folder, f"the runtime refused {WEIGHTS_FILE} ({error})") from None
        if self._network.shapes != {name: feed.shape for name, feed in self.feeds.items()}:
            raise damaged(self.folder, f"the network's inputs are not those in {CARD_FILE}")

        self.id = model_id(self.folder, card)
        self.label = card.label
        self.window = WindowSpec(**card.window.model_dump())
        self.needs_ecg = any(feed.source.needs_ecg for feed in self.feeds.values())
        self.needs_sound = any(feed.source.needs_sound for feed in self.feeds.values())
        uses = {group: age.use for group, age in card.age_cards.items()}
        self.scope = Scope(label=card.label, uses=uses, needs_ecg=self.needs_ecg)

    def tensors(self, window: Window) -> Tensors | None:
        """What the network is fed, or None if an input can't describe this window."""
        tensors = {}
        for name, feed in self.feeds.items():
            values = feed.source.of(window)
            if values is None or not np.isfinite(values).all():
                return None
            tensors[name] = feed.prepare(values)
        return tensors

    def run(self, tensors: Tensors) -> NDArray[np.float32]:
        """Uncalibrated logits: one a class, or a yes-or-no label's and then its traits'."""
        return self._network.run(tensors)

    def score(self, window: Window) -> NDArray[np.float32] | None:
        tensors = self.tensors(window)
        if tensors is None:
            return None
        logits = self.run(tensors)
        return logits if np.isfinite(logits).all() else None

    def check(self) -> str:
        """Describe the model in one line, or raise UserError if it computes wrongly here."""
        expected = np.array(self.card.self_test)
        logits = self.run(self_test_tensors(self._network.shapes))
        allowed = _SELF_TEST_LOGITS + _SELF_TEST_SHARE * np.abs(expected)
        if logits.shape != expected.shape or not (np.abs(logits - expected) <= allowed).all():
            raise UserError(
                f"the model {self.id} failed its self-test: it gave {logits.round(2)} for"
                f" {expected.round(2)}. Install the model and ai-edge-litert again."
            )
        card = self.card
        uses = self.scope.uses
        whom = "; ".join(
            f"{use}, for {people_named(group for group in uses if uses[group] == use)}"
            for use in dict.fromkeys(uses.values())
        )
        whom = whom or f"unused in exams: '{card.population}' names no age group plainly"
        return f"{self.id}: {card.label} ({card.architecture}, {card.precision}), {whom}"

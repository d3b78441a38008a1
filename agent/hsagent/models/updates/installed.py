"""The models that have been rolled out to this kiosk, and the one file that says which are in use.

A bundle is written under a name of its own and tested before `state.json` is replaced, so a power
cut at any moment leaves either the old model or the new one.
"""

import contextlib
import json
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from pydantic import BaseModel, Field

from hsagent.errors import UserError
from hsagent.files.durable import sync_folder, write_atomically
from hsagent.messages.commands import Response
from hsagent.messages.problems import Problems

if TYPE_CHECKING:
    from hsagent.models.runner import Model

SHELF_VERSION = 1
_REMEMBERED_COMMANDS = 100


class Slot(BaseModel):
    serial: int = 0  # The highest ever installed. A roll-back does not lower it.
    # The last good bundle, then the one in use.
    bundles: list[Annotated[str, Field(pattern=r"^bundle-\d+-[0-9a-f]+$")]] = []


class _State(BaseModel):
    version: int = SHELF_VERSION
    slots: dict[str, Slot] = {}
    shadows: dict[str, Slot] = {}  # Apart, so that release 0.1 can't take one for a live model.
    done: list[Response] = []  # So that a repeated roll-back does not go back twice.


@dataclass(frozen=True)
class Swap:
    """A tested change of one label's model, ready to be made."""

    label: str
    slot: Slot
    model: "Model | None"  # None goes back to the configured models.
    success: Response
    shadow: bool = False


class InstalledModels:
    def __init__(self, folder: Path, configured: "Sequence[Model]", problems: Problems) -> None:
        self.folder = folder
        self.models = list(configured)
        self._configured = list(configured)
        self._problems = problems
        self._installed: dict[str, Model] = {}
        self._shadows: dict[str, Model] = {}
        self._faults: dict[str, str] = {}
        self._state = self._read()
        for label, slot in self._state.slots.items():
            while slot.bundles and label not in self._installed:
                try:
                    self._installed[label] = self.load(slot.bundles[-1])
                except UserError as error:
                    slot.bundles.pop()
                    self._faults[label] = (
                        f"the {label} model that was rolled out can't be used ({error}), so the "
                        "one before it is: sign it again and send it"
                    )
        for label, slot in self._state.shadows.items():
            try:
                if slot.bundles:
                    self._shadows[label] = self.load(slot.bundles[-1], shadow=True)
            except UserError as error:
                self._faults[f"shadow {label}"] = (
                    f"the {label} model in shadow can't be used ({error}): send it again"
                )
        self._refresh()

    def slot(self, label: str, shadow: bool = False) -> Slot:
        return (self._state.shadows if shadow else self._state.slots).get(label, Slot())

    def installed(self, label: str, shadow: bool = False) -> "Model | None":
        return (self._shadows if shadow else self._installed).get(label)

    def configured_ids(self, label: str) -> str | None:
        return "+".join(model.id for model in self._configured if model.label == label) or None

    def done(self, command_id: str) -> Response | None:
        return next((response for response in self._state.done if response.id == command_id), None)

    def write(self, name: str, files: Mapping[str, bytes]) -> None:
        bundle = self.folder / name
        bundle.mkdir(parents=True, exist_ok=True)
        for file, data in files.items():
            write_atomically(bundle / file, data)
        sync_folder(self.folder)
        sync_folder(self.folder.parent)

    def load(self, name: str, shadow: bool = False) -> "Model":
        """Load a bundle and run its self-test. Raises UserError."""
        from hsagent.models.runner import Model

        model = Model(self.folder / name, shadow)
        model.check()
        return model

    def commit(self, swap: Swap) -> None:
        """Raises OSError, with nothing changed, if the new state can't be written."""
        label, state = swap.label, self._state.model_copy(deep=True)
        (state.shadows if swap.shadow else state.slots)[label] = swap.slot
        state.done = [*state.done, swap.success][-_REMEMBERED_COMMANDS:]
        shadow = self._shadows.get(label)
        promoted = not swap.shadow and shadow and swap.model and shadow.id == swap.model.id
        if promoted:
            state.shadows[label].bundles = []
        self.folder.mkdir(exist_ok=True)
        write_atomically(self.folder / "state.json", state.model_dump_json(by_alias=True).encode())
        self._state = state
        if promoted:
            del self._shadows[label]
        loaded = self._shadows if swap.shadow else self._installed
        loaded.pop(label, None)
        if swap.model:
            loaded[label] = swap.model
        for mended in (f"shadow {label}",) if swap.shadow else (label, ""):
            self._faults.pop(mended, None)
        self._refresh()

    def tidy(self, also_keep: Sequence[str]) -> None:
        slots = (*self._state.slots.values(), *self._state.shadows.values())
        wanted = {name for slot in slots for name in slot.bundles}
        for bundle in self.folder.glob("bundle-*"):
            if bundle.name not in wanted and bundle.name not in also_keep:
                shutil.rmtree(bundle, ignore_errors=True)

    def _refresh(self) -> None:
        kept = [model for model in self._configured if model.label not in self._installed]
        live = [*kept, *self._installed.values()]
        shadows = [s for s in self._shadows.values() if all(s.id != model.id for model in live)]
        self.models = [*live, *shadows]
        if self._faults:
            self._problems.report("model_unusable", "; ".join(self._faults.values()))
        else:
            self._problems.clear("model_unusable")

    def _read(self) -> _State:
        path = self.folder / "state.json"
        try:
            fields = json.loads(path.read_bytes())
            if fields["version"] > SHELF_VERSION:
                raise UserError(f"{path} was written by a newer release: upgrade hsagent")
            return _State.model_validate(fields)
        except (FileNotFoundError, NotADirectoryError):
            return _State()
        except (OSError, ValueError, LookupError, TypeError):
            self._faults[""] = (
                f"{path} is damaged, so the configured models are in use: "
                "sign the fleet's models again and send them"
            )
        return _State(slots=self._serials_on_disk())

    def _serials_on_disk(self) -> dict[str, Slot]:
        """Damage to the state must not open the way to replayed packages."""
        slots: dict[str, Slot] = {}
        for bundle in self.folder.glob("bundle-*"):
            with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
                label = json.loads((bundle / "model.json").read_bytes())["label"]
                slot = slots.setdefault(label, Slot())
                slot.serial = max(slot.serial, int(bundle.name.split("-")[1]))
        return slots

"""Takes a model from the dashboard's offer to the moment between two exams when it is swapped."""

import base64
import contextlib
import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hsagent.errors import UserError
from hsagent.files.durable import write_atomically
from hsagent.messages.commands import (
    InstallModel,
    InstallShadow,
    ModelChunk,
    ModelCommand,
    Response,
    RollBack,
    State,
    StopShadow,
)
from hsagent.messages.model_details import ModelDetails, loss_from
from hsagent.messages.package import Manifest, SignedManifest
from hsagent.models.updates.installed import InstalledModels, Slot, Swap
from hsagent.models.updates.transfer import Transfer

if TYPE_CHECKING:
    from hsagent.models.runner import Model

log = logging.getLogger(__name__)

Place = tuple[str, bool]  # A label, and whether its model is the one in shadow.


class Receiver:
    """`obey` and `responses` belong to the publisher's thread; `hold` and `release` to any."""

    def __init__(
        self,
        kiosk: str,
        shelf: InstalledModels,
        key_file: Path | None,
        swapped: Callable[[], None],
        has_ecg: Callable[[], bool] = lambda: False,
    ) -> None:
        self._kiosk = kiosk
        self._installed = shelf
        self._swapped = swapped
        self._has_ecg = has_ecg
        self._key = None
        if key_file:
            from hsagent.models.updates.signing import (
                read_public_key,  # Only then is it worth its memory.
            )

            self._key = read_public_key(key_file)
        self._lock = threading.RLock()
        self._holders = 0
        self._transfers: dict[Place, Transfer] = {}
        self._staged: dict[Place, Swap] = {}
        self._responses: deque[Response] = deque(maxlen=100)

    def hold(self) -> "list[Model]":
        with self._lock:
            self._holders += 1
            return list(self._installed.models)

    def release(self) -> None:
        with self._lock:
            self._holders = max(0, self._holders - 1)
            self._swap_if_free()

    def responses(self) -> list[Response]:
        """What there is to tell the dashboard since the last call."""
        for transfer in self._transfers.values():
            if transfer.stalled:
                self._ask(transfer)
        return [self._responses.popleft() for _ in range(len(self._responses))]

    def obey(self, command: ModelCommand) -> None:
        try:
            if isinstance(command, ModelChunk):
                self._receive(command)
            elif earlier := self._earlier_answer(command.id):
                self._responses.append(earlier)
            elif isinstance(command, InstallModel | InstallShadow):
                self._offer(command)
            elif isinstance(command, StopShadow):
                self._stop_shadow(command)
            else:
                self._roll_back(command)
        except Exception as error:
            if not isinstance(error, ValueError | UserError | OSError):
                log.exception("a model command failed")
            action: str = command.action
            if transfer := self._transfer_of(command.id):
                action = transfer.action
                del self._transfers[transfer.manifest.label, transfer.shadow]
                with contextlib.suppress(OSError):
                    transfer.discard()
                self._tidy()
            self._say(command.id, action, "failed", " ".join(str(error).split())[:500])

    def _earlier_answer(self, command_id: str) -> Response | None:
        with self._lock:
            for swap in self._staged.values():
                if swap.success.id == command_id:
                    return _staged(swap)
            return self._installed.done(command_id)

    def _offer(self, command: InstallModel | InstallShadow) -> None:
        manifest = self._verify(command.signed)
        place = label, shadow = manifest.label, isinstance(command, InstallShadow)
        with self._lock:
            slot, installed = self._installed.slot(*place), self._installed.installed(*place)
            staged = self._staged.get(place)
            live_serial = self._installed.slot(label).serial
            live_ids = [model.id for model in self._installed.models if not model.shadow]
        if shadow and manifest.model in live_ids:
            raise ValueError(f"{manifest.model} is already in use here, and not in shadow")
        if manifest.serial == slot.serial and installed and installed.id == manifest.model:
            self._say(command.id, command.action, "succeeded", "already in use", model=installed.id)
            return
        rival = self._transfers.get(place)
        # A shadow decides nothing, so it may come again. It must be new enough to be promoted.
        highest = max(live_serial, staged.slot.serial if staged and not shadow else 0)
        if rival and rival.manifest != manifest and not rival.neglected:
            highest = max(highest, rival.manifest.serial)
        if manifest.serial <= highest:
            raise ValueError(
                f"serial {manifest.serial} is not newer than {highest}, which this kiosk has had "
                f"for {label}: to go back to this model, sign it again"
            )
        allow_loss = not isinstance(command, InstallModel) or command.allow_loss
        if manifest.details and not allow_loss:
            self._refuse_loss(manifest.details)
        if rival and rival.command_id != command.id:
            self._say(rival.command_id, command.action, "failed", f"replaced by {command.id}")
        transfer = self._transfers[place] = Transfer(
            command.id, manifest, self._installed.folder, shadow=shadow, allow_loss=allow_loss
        )
        self._say(command.id, command.action, "accepted", model=manifest.model)
        self._advance(transfer)

    def _refuse_loss(self, new: ModelDetails) -> None:
        present = [ModelDetails.of(m.id, m.scope, m.shadow) for m in self._installed.models]
        if loss := loss_from(new, present, self._has_ecg()):
            raise ValueError(f"{loss}. If that is meant, send it again and allow the loss")

    def _verify(self, signed: SignedManifest) -> Manifest:
        if self._key is None:
            raise ValueError("this kiosk has no pinned key: set rollout.public_key_file")
        from hsagent.models.updates.signing import verify

        return verify(signed, self._key)

    def _receive(self, chunk: ModelChunk) -> None:
        transfer = self._transfer_of(chunk.id)
        # A repeat gets no answer, or each one would double the rest of the transfer.
        if transfer and chunk.offset == transfer.received:
            if not (data := base64.b64decode(chunk.data, validate=True)):
                raise ValueError("the sender's copy of the package is cut short")
            transfer.append(data)
            self._advance(transfer)

    def _advance(self, transfer: Transfer) -> None:
        if not transfer.complete:
            self._ask(transfer)
            return
        try:
            files = transfer.files()
        except ValueError:
            if not transfer.resumed:
                raise
            transfer.discard()  # A power cut may have spoilt the part that was already here.
            self._ask(transfer)
            return
        model = self._test(transfer, files)
        if not transfer.allow_loss:
            self._refuse_loss(ModelDetails.of(model.id, model.scope))  # A manifest may not say.
        label, shadow = transfer.manifest.label, transfer.shadow
        success = self._response(transfer.command_id, transfer.action, "succeeded", model=model.id)
        with self._lock:
            last_good = [] if shadow else self._installed.slot(label).bundles[-1:]
            slot = Slot(serial=transfer.manifest.serial, bundles=[*last_good, transfer.bundle])
            del self._transfers[label, shadow]
            self._stage(Swap(label, slot, model, success, shadow))
        with contextlib.suppress(OSError):
            transfer.discard()

    def _test(self, transfer: Transfer, files: dict[str, bytes]) -> "Model":
        # The offer is repeated after every restart, so a model that crashes the runtime would
        # otherwise crash it for ever.
        if transfer.testing_flag.exists():
            raise ValueError("the kiosk stopped while testing this model: check it, and resend it")
        self._installed.write(transfer.bundle, files)
        write_atomically(transfer.testing_flag, b"")
        model = self._installed.load(transfer.bundle, transfer.shadow)
        transfer.testing_flag.unlink()
        if (model.label, model.id) != (transfer.manifest.label, transfer.manifest.model):
            raise ValueError(f"the package holds {model.id}, and not what its manifest names")
        return model

    def _stop_shadow(self, command: StopShadow) -> None:
        if rival := self._transfers.pop((command.label, True), None):
            rival.discard()
            self._say(rival.command_id, rival.action, "failed", f"replaced by {command.id}")
        success = self._response(command.id, command.action, "succeeded")
        with self._lock:
            self._stage(Swap(command.label, Slot(), None, success, shadow=True))

    def _roll_back(self, command: RollBack) -> None:
        place = label, _ = command.label, False
        with self._lock:
            slot = self._installed.slot(label)
            rival = self._transfers.get(place)
            if place in self._staged or (rival and not rival.neglected):
                raise ValueError(f"another change to {label} is under way: wait for it to end")
        if not slot.bundles:
            raise ValueError(f"no {label} model has been rolled out here: nothing to roll back")
        if rival:
            del self._transfers[place]
            self._say(rival.command_id, "install_model", "failed", f"replaced by {command.id}")
        bundles, model, detail = slot.bundles[:-1], None, ""
        try:
            model = self._installed.load(bundles[-1]) if bundles else None
        except UserError:
            bundles, detail = [], "the last good model is damaged, so the configured one is in use"
        model_id = model.id if model else self._installed.configured_ids(label)
        success = self._response(command.id, command.action, "succeeded", detail, model=model_id)
        with self._lock:
            self._stage(Swap(label, Slot(serial=slot.serial, bundles=bundles), model, success))

    def _stage(self, swap: Swap) -> None:
        if replaced := self._staged.get((swap.label, swap.shadow)):
            old = replaced.success
            self._say(old.id, old.action, "failed", f"replaced by {swap.success.id}")
        self._staged[swap.label, swap.shadow] = swap
        self._responses.append(_staged(swap))
        self._swap_if_free()

    def _swap_if_free(self) -> None:
        if self._holders or not self._staged:
            return
        while self._staged:
            swap = self._staged.pop(next(iter(self._staged)))
            try:
                self._installed.commit(swap)
            except OSError as error:
                self._say(swap.success.id, swap.success.action, "failed", str(error))
            else:
                role = "shadow" if swap.shadow else "model"
                log.info("the %s %s is now %s", swap.label, role, swap.success.model)
                self._responses.append(swap.success)
        self._tidy()
        self._swapped()

    def _tidy(self) -> None:
        with self._lock:
            staged = [name for swap in self._staged.values() for name in swap.slot.bundles]
            self._installed.tidy([*staged, *(t.bundle for t in list(self._transfers.values()))])

    def _transfer_of(self, command_id: str) -> Transfer | None:
        return next((t for t in self._transfers.values() if t.command_id == command_id), None)

    def _ask(self, transfer: Transfer) -> None:
        transfer.asked_s = time.monotonic()
        detail = f"{transfer.received} of {transfer.manifest.size} bytes"
        self._say(
            transfer.command_id, transfer.action, "receiving", detail, need_offset=transfer.received
        )

    def _say(self, id_: str, action: str, state: State, detail: str = "", **more: Any) -> None:
        if state == "failed":
            log.warning("%s %s failed: %s", action, id_, detail)
        self._responses.append(self._response(id_, action, state, detail, **more))

    def _response(
        self, id_: str, action: str, state: State, detail: str = "", **more: Any
    ) -> Response:
        return Response(
            id=id_, kiosk=self._kiosk, action=action, state=state, detail=detail, **more
        )


def _staged(swap: Swap) -> Response:
    return swap.success.model_copy(update={"state": "staged", "detail": "tested and ready"})

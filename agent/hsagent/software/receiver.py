"""Takes a release from the dashboard's offer or a USB stick as far as the updater, and reports."""

import base64
import contextlib
import logging
import shutil
import threading
import time
import uuid
from collections import deque
from collections.abc import Iterable
from pathlib import Path

from hsagent.files.durable import write_atomically
from hsagent.messages.commands import CHUNK_BYTES, InstallRelease, ModelChunk, Response, State
from hsagent.messages.release import Release, ReleaseRefused, SignedRelease, read_header
from hsagent.outbox.sound.budget import DailyBudget
from hsagent.software.download import Download
from hsagent.software.installation import Installation
from hsagent.software.order import ORDER_NAME, REQUEST_NAME, WHEELS_NAME, Order

log = logging.getLogger(__name__)

# Each power cut takes one. A release that brings the board down must not do so for ever.
MOST_TRIES = 6
UPDATER_PATIENCE_S = 1800.0
_AROUND_CHUNK_BYTES = 900  # The request, the JSON, and MQTT, TLS and TCP around both.
_CHUNK_COST_BYTES = CHUNK_BYTES * 4 // 3 + _AROUND_CHUNK_BYTES


class ReleaseReceiver:
    """Holds the one release that is on its way in or ordered. It is thread-safe."""

    def __init__(
        self, kiosk: str, state_dir: Path, installation: Installation | None, budget: DailyBudget
    ) -> None:
        self.installation = installation
        self.is_on_trial = bool(installation and installation.is_on_trial)
        self._kiosk, self._state_dir, self._budget = kiosk, state_dir, budget
        self._lock = threading.RLock()
        self._copying = threading.Lock()  # Held while a stick's wheels are copied.
        self._responses: deque[Response] = deque(maxlen=100)
        self._download: Download | None = None
        self._download_id = ""
        self._wants_chunk = self._over_budget = False
        self._requested_s: float | None = None
        self.progress: tuple[State, str] | None = None  # Of the order.
        self.order: Order | None = None
        with contextlib.suppress(OSError, ValueError):
            order = Order.model_validate_json((state_dir / ORDER_NAME).read_bytes())
            order.signed.read()
            self.order = order

    @property
    def is_staged(self) -> bool:
        return self.progress is not None and self.progress[0] == "staged"

    @property
    def failure(self) -> str | None:
        """Why the last release that got here whole is not in use."""
        progress = self.progress
        return progress[1] if progress and progress[0] == "failed" else None

    def check(self, signed: SignedRelease) -> Release:
        """The release, if this kiosk would take it. Raises ReleaseRefused."""
        release = self._installed().verify(signed)
        self._installed().require_newer(release)
        return release

    def offer(self, command: InstallRelease) -> None:
        with self._lock:
            self._budget.count(len(command.to_json()))
            if self._copying.locked():
                return  # It would write to the same files. The dashboard repeats it.
            try:
                self._offer(command.id, command.signed)
            except ReleaseRefused as refusal:
                is_in_use = refusal.code == "release_in_use"
                self._say(command.id, "succeeded" if is_in_use else "failed", str(refusal))
            except OSError as error:
                self._say(command.id, "failed", str(error))

    def receive(self, chunk: ModelChunk) -> bool:
        """Take a chunk. Returns False if it belongs to no release."""
        with self._lock:
            if self._download is None or chunk.id != self._download_id:
                return False
            self._budget.count(len(chunk.data) + _AROUND_CHUNK_BYTES)
            # A repeat gets no answer, or each one would double the rest of the transfer.
            if chunk.offset == self._download.offset:
                try:
                    self._download.append(base64.b64decode(chunk.data, validate=True))
                    self._advance(self._download)
                except (ValueError, OSError) as error:
                    self._download = None
                    self._say(chunk.id, "failed", str(error))
            return True

    def take_file(self, path: Path) -> None:
        """Order the release in a file. Raises ReleaseRefused or OSError."""
        with self._copying, path.open("rb") as file:
            with self._lock:
                download, command_id = self._begin(read_header(file))
            try:
                download.copy_from(file)  # Results must not wait for a slow stick.
            except BaseException:
                self._say(command_id, "failed", "replaced by a USB stick, which then failed")
                raise
            with self._lock:
                self._place_order(download.signed, command_id, from_stick=True)

    def responses(self, *, link_is_free: bool) -> list[Response]:
        """What there is to tell the dashboard. A chunk is asked for only over a free link."""
        with self._lock:
            download = self._download
            if download and link_is_free and (self._wants_chunk or download.part.stalled):
                self._ask(download)
            return [self._responses.popleft() for _ in range(len(self._responses))]

    def upkeep(self) -> None:
        """Follow the updater's work on the order, and ask for it if it has not been done."""
        with self._lock:
            if self.order is None or self.installation is None or self.is_on_trial:
                return
            order, release = self.order, self.order.signed.read()
            if (progress := self._follow(order, release)) != self.progress:
                self.progress = progress
                self._say(order.command_id, *progress)
            if release.rank <= self.installation.rank:
                self._forget_order()
                shutil.rmtree(self._state_dir / WHEELS_NAME, ignore_errors=True)

    def note_switch(
        self, problems: Iterable[str], *, is_online: bool, has_driver_fault: bool
    ) -> bool:
        """Record how the kiosk fares, for the trial. Returns whether to go on with the switch."""
        with self._lock:
            if self.order is None or not self.is_staged:
                return False
            self.order.was_online, self.order.problems = is_online, sorted(problems)
            self.order.had_driver_fault = has_driver_fault
            may_try = self._count_try(self.order)
            self.upkeep()
            return may_try and self.is_staged

    def give_up(self, reason: str) -> None:
        """End the order, for a fault of the agent's own."""
        with self._lock:
            if self.order:
                self.order.failure = f"was not installed: {reason}"
                with contextlib.suppress(OSError):
                    self._save(self.order)

    def _follow(self, order: Order, release: Release) -> tuple[State, str]:
        installation = self._installed()
        if release.rank == installation.rank:
            return "succeeded", f"{release.version} is in use"
        if release.rank < installation.rank:
            return "failed", f"the kiosk has since been given {installation.version}"
        if not (failure := order.failure or installation.failure(order.id)):
            if installation.has_staged(order.id):
                return "staged", "tested, and waiting for a pause between patients"
            self._request(order)
        if failure := failure or order.failure:
            return "failed", f"{release.version} {failure}"
        return "receiving", "received, and being installed"

    def _request(self, order: Order) -> None:
        now_s = time.monotonic()
        if self._requested_s is None or now_s - self._requested_s > UPDATER_PATIENCE_S:
            self._requested_s = now_s
            if self._count_try(order):
                with contextlib.suppress(OSError):
                    (self._state_dir / REQUEST_NAME).touch()

    def _count_try(self, order: Order) -> bool:
        order.tries += 1
        if order.tries > MOST_TRIES:
            order.failure = (
                f"was not installed: {MOST_TRIES} tries were cut short, or the updater does not run"
            )
        try:
            self._save(order)
        except OSError as error:
            order.failure = f"was not installed: {error}"
        return order.failure is None

    def _offer(self, command_id: str, signed: SignedRelease) -> None:
        if self._download and self._download_id == command_id:
            self._wants_chunk, self._over_budget = True, False
            return
        order = self.order
        if order and self.progress and order.signed == signed:
            if order.command_id != command_id and not self.failure:
                order.command_id = command_id
                self._save(order)
            if order.command_id == command_id:
                self._say(command_id, *self.progress)
                return
        download, _ = self._begin(signed)
        self._download, self._download_id = download, command_id
        self._say(command_id, "accepted")
        self._advance(download)

    def _begin(self, signed: SignedRelease) -> tuple[Download, str | None]:
        """Drop what was under way. Also returns the command that awaited this same release."""
        release = self.check(signed)
        earlier: tuple[str | None, SignedRelease] | None = None
        if self._download:
            earlier = self._download_id, self._download.signed
        elif self.order and not self.failure:
            earlier = self.order.command_id, self.order.signed
        if earlier and earlier[1] != signed:
            self._say(earlier[0], "failed", f"replaced by another release, {release.version}")
            earlier = None
        self._download = None
        self._forget_order()
        download = Download(self._state_dir, signed, release, self._installed().lacks(release))
        return download, earlier[0] if earlier else None

    def _advance(self, download: Download) -> None:
        self._wants_chunk = not download.complete
        if download.complete:
            self._download = None
            self._place_order(download.signed, self._download_id, from_stick=False)

    def _ask(self, download: Download) -> None:
        detail = f"{download.received / 1e6:.1f} of {download.size / 1e6:.1f} MB"
        was_over_budget = self._over_budget
        self._over_budget = not self._budget.has_room_for_upgrade(_CHUNK_COST_BYTES)
        if not self._over_budget:
            self._wants_chunk, download.part.asked_s = False, time.monotonic()
            self._say(self._download_id, "receiving", detail, download.offset)
        elif not was_over_budget:
            self._say(self._download_id, "receiving", f"{detail}; today's data budget is spent")

    def _place_order(
        self, signed: SignedRelease, command_id: str | None, *, from_stick: bool
    ) -> None:
        order = Order(
            id=str(uuid.uuid4()), signed=signed, command_id=command_id, from_stick=from_stick
        )
        self._save(order)
        self.order, self.progress, self._requested_s = order, None, None
        self.upkeep()

    def _save(self, order: Order) -> None:
        write_atomically(self._state_dir / ORDER_NAME, order.model_dump_json().encode())

    def _forget_order(self) -> None:
        self.order = self.progress = None
        with contextlib.suppress(OSError):
            (self._state_dir / ORDER_NAME).unlink()

    def _installed(self) -> Installation:
        if self.installation is None:
            raise ReleaseRefused(
                "release_no_key", "this kiosk has no updater: install it with systemd/install.sh"
            )
        return self.installation

    def _say(
        self, command_id: str | None, state: State, detail: str = "", offset: int | None = None
    ) -> None:
        if state in ("failed", "succeeded"):
            log.log(logging.WARNING if state == "failed" else logging.INFO, "upgrade: %s", detail)
        if command_id:
            self._responses.append(
                Response(
                    id=command_id,
                    kiosk=self._kiosk,
                    action="install_release",
                    state=state,
                    detail=detail[:500],
                    need_offset=offset,
                )
            )

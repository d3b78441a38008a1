"""The running kiosk's part in an upgrade: leaving between patients, and passing its trial.

Each class is refreshed with the displays, so it acts only while the kiosk's loop is alive.
"""

import http.client
import logging
import time
from pathlib import Path

from hsagent.errors import UserError
from hsagent.host.systemd import Notifier
from hsagent.kiosk.loop import Kiosk
from hsagent.outbox.state_folder import claim
from hsagent.software.installation import Installation
from hsagent.software.snapshot import has_snapshot, settle_snapshot, take_snapshot

log = logging.getLogger(__name__)

UNUSED_S = 120.0
UNUSED_AFTER_STICK_S = 5.0  # Whoever brought it is waiting.
STEADY_S = 15.0
LONGEST_TRIAL_S = 180.0
_GRAVE_PROBLEMS = ("storage_failed", "database_damaged", "model_unusable")


def settle_upgrade(state_dir: Path) -> None:
    """Once a trial is over, put the snapshot back if it failed, or delete it if it passed."""
    installation = Installation.find()
    if installation and not installation.is_on_trial and has_snapshot(state_dir):
        with claim(state_dir):
            settle_snapshot(state_dir, installation.slot)


class Handover:
    """Stops the kiosk for a staged release, once nobody has used it for a while."""

    def __init__(self) -> None:
        self.is_due = False

    def refresh(self, kiosk: Kiosk) -> None:
        if self.is_due:  # One turn later, so that the page has said why.
            kiosk.stop()
            return
        controller, releases = kiosk.controller, kiosk.delivery.releases
        if controller.stage != "home" or controller.carried or controller.placements.current:
            kiosk.use.note()
        elif releases.is_staged and (order := releases.order):
            wait_s = UNUSED_AFTER_STICK_S if order.from_stick else UNUSED_S
            if kiosk.use.unused_s > wait_s:
                now = kiosk.delivery.state()
                # A result that the disk has refused is only in memory, and a stop would lose it.
                if not now.problems.keys() & {"disk_full", "storage_failed"}:
                    self.is_due = kiosk.upgrading = releases.note_switch(
                        now.problems,
                        is_online=now.network == "online",
                        has_driver_fault=bool(kiosk.driver_fault),
                    )

    def finish(self, kiosk: Kiosk) -> None:
        """With the kiosk's files closed, take the snapshot that lets systemd switch releases."""
        state_dir, releases = kiosk.settings.state_dir, kiosk.delivery.releases
        if not (self.is_due and releases.installation):
            return
        kiosk.restarting = False
        try:
            with claim(state_dir):
                take_snapshot(state_dir, releases.installation.slot)
            log.info("Stopping, so that the new release can start.")
        except OSError as error:
            releases.give_up(f"the stored data could not be copied first: {error.strerror}")


class Trial:
    """Tells systemd that a new release is ready only once it does what the old one did.

    The kiosk screens nobody meanwhile. If it ends for any reason, systemd goes back.
    """

    def __init__(self, page_port: int | None) -> None:
        self._page_port = page_port
        self._began_s = time.monotonic()
        self._passed = False

    def refresh(self, kiosk: Kiosk) -> None:
        installation = kiosk.delivery.releases.installation
        elapsed_s = time.monotonic() - self._began_s
        if not (installation and installation.is_on_trial):
            kiosk.restart()
        elif elapsed_s > LONGEST_TRIAL_S + (STEADY_S if self._passed else 0):
            raise UserError(self._fault(kiosk) or "systemd did not confirm the upgrade")
        elif elapsed_s > STEADY_S and not self._passed and not self._fault(kiosk):
            log.info("This release has passed its trial.")
            self._passed = True
            Notifier().ready()

    def _fault(self, kiosk: Kiosk) -> str | None:
        now, order = kiosk.delivery.state(), kiosk.delivery.releases.order
        for code in _GRAVE_PROBLEMS:
            if code in now.problems and not (order and code in order.problems):
                raise UserError(now.problems[code])
        if order and order.was_online and now.network != "online":
            return f"it did not reach the broker, as the release before it did: {now.detail}"
        # A stethoscope that is merely switched off must not fail a release.
        if kiosk.driver_fault and not (order and order.had_driver_fault):
            return f"it can't use the stethoscope: {kiosk.driver_fault}"
        if self._page_port is not None and not _serves_page(self._page_port):
            return "it does not serve the touch page"
        return None


def _serves_page(port: int) -> bool:
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=10)
    try:
        connection.request("GET", "/")
        return connection.getresponse().status == 200
    except (OSError, http.client.HTTPException):
        return False
    finally:
        connection.close()

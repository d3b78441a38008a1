"""One open page's requests, and which of them it may make. The PIN is enforced here."""

import logging
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

from pydantic import ConfigDict, ValidationError, validate_call

from hsagent.errors import UserError
from hsagent.host.bus import HostError
from hsagent.kiosk.page.exams import ExamRequests
from hsagent.kiosk.page.host import HostRequests
from hsagent.kiosk.page.setup import SetupRequests
from hsagent.kiosk.page.slips import SlipRequests
from hsagent.kiosk.page.upgrade import UpgradeRequests
from hsagent.ui.pin import Pin
from hsagent.ui.refusal import Refusal
from hsagent.ui.strings import load_strings
from hsbridge.stream import SourceError

log = logging.getLogger(__name__)

UNLOCKED_S = 300.0

# `setup` needs the PIN except at the first start. `host` needs it, and ui.host_controls.
# `power` needs ui.host_controls and no PIN: whoever can't shut down would pull the plug.
Access = Literal["anyone", "power", "setup", "pin", "host"]


class PageSession:
    """Carries out one page's requests.

    The PIN unlocks it until the page closes, an exam starts, or it is left alone.
    """

    def __init__(
        self, setup: SetupRequests, pin: Pin, words: Callable[[], Mapping[str, str]] = load_strings
    ) -> None:
        self._kiosk, self._chosen, self._pin = setup.kiosk, setup.chosen, pin
        self._unlocked: tuple[int, float] | None = None  # Exams so far, and when last used.
        exams, host = ExamRequests(self._kiosk, words), HostRequests(self._kiosk, self._chosen)
        slips = SlipRequests(self._kiosk, self._chosen, words)
        upgrade = UpgradeRequests(self._kiosk)
        by_access: dict[Access, Sequence[Callable[..., object]]] = {
            "anyone": [
                self.has_pin,
                self.unlock,
                self.lock,
                self.set_pin,
                exams.site_sound,
                exams.reference_used,
                slips.print_slip,
            ],
            "power": [host.power_off],
            "setup": [
                setup.settings,
                setup.set_language,
                setup.stethoscopes,
                setup.choose_stethoscope,
                setup.finish_first_start,
            ],
            "pin": [
                setup.set_clinic,
                setup.keep_audio,
                setup.checks,
                exams.recent_exams,
                exams.recent_exam,
                exams.kept_sound,
                slips.print_stored_slip,
                slips.print_test,
                slips.printers,
                slips.choose_printer,
            ],
            "host": [
                host.networks,
                host.join_network,
                host.forget_network,
                host.clock,
                host.set_clock,
                host.export,
                host.enrolments,
                host.join_fleet,
                upgrade.find_release,
                upgrade.install_release,
            ],
        }
        self.handlers = {
            handler.__name__: (access, handler)
            for access, handlers in by_access.items()
            for handler in handlers
        }

    def __call__(self, name: str, arguments: Mapping[str, Any]) -> Any:
        """Carry out a request, which may take long. Every fault becomes a Refusal."""
        if name not in self.handlers:
            raise Refusal("bad_request", f"there is no request {name!r:.40}")
        access, handler = self.handlers[name]
        self._admit(access)
        try:
            with self._kiosk.use.held():
                return validate_call(config=ConfigDict(strict=True))(handler)(**arguments)
        except ValidationError as error:
            first = error.errors(include_input=False)[0]  # The input may be a password.
            raise Refusal("bad_request", f"{first['loc'][-1]}: {first['msg']}") from None
        except HostError as error:
            raise Refusal(error.code, str(error)) from None
        except SourceError as error:
            raise Refusal(error.code or "device_failed", str(error)) from None
        except UserError as error:
            raise Refusal("failed", str(error)) from None
        except OSError as error:
            raise Refusal("not_saved", str(error)) from None
        finally:
            self._kiosk.wake()

    def has_pin(self) -> bool:
        return self._pin.is_set

    def unlock(self, pin: str) -> None:
        self._pin.check(pin)
        self._keep_unlocked()

    def lock(self) -> None:
        self._unlocked = None

    def set_pin(self, pin: str) -> None:
        """The first PIN is anyone's to choose. After that it takes the present one."""
        if self._pin.is_set:
            self._admit("pin")
        self._pin.set(pin)
        log.info("The page's PIN was set.")
        self._keep_unlocked()

    def _keep_unlocked(self) -> None:
        self._unlocked = (self._kiosk.controller.exams_started, time.monotonic())

    def _admit(self, access: Access) -> None:
        if self._kiosk.upgrading:
            raise Refusal("locked")
        if access == "anyone":
            return
        if self._kiosk.controller.stage != "home":
            raise Refusal("locked")
        if access == "setup" and self._chosen.first_start == "pending":
            return
        if access != "power":
            self._require_unlocked()
        if access in ("host", "power") and not self._chosen.current.ui.host_controls:
            raise Refusal("fixed")

    def _require_unlocked(self) -> None:
        if self._unlocked is None:
            raise Refusal("locked")
        exams, used_s = self._unlocked
        if exams != self._kiosk.controller.exams_started or time.monotonic() - used_s > UNLOCKED_S:
            raise Refusal("locked")
        self._keep_unlocked()

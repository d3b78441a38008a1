"""The page's requests that reach the board: Wi-Fi, the clock, a USB stick and the power."""

import logging
from dataclasses import asdict
from datetime import date, datetime
from typing import Annotated, Any

from pydantic import Field

from hsagent.errors import UserError
from hsagent.host import clock, power, wifi
from hsagent.host.usb import usb_stick
from hsagent.kiosk.enrolment import find_enrolments, install_enrolment
from hsagent.kiosk.loop import Kiosk
from hsagent.settings.page import PageSettings
from hsagent.ui.refusal import Refusal

log = logging.getLogger(__name__)

Text = Annotated[str, Field(max_length=128)]
_LAST_SENDING_S = 3.0


class HostRequests:
    def __init__(self, kiosk: Kiosk, chosen: PageSettings) -> None:
        self._kiosk, self._chosen = kiosk, chosen

    def networks(self) -> list[dict[str, Any]]:
        return [asdict(network) for network in wifi.networks()]

    def join_network(self, name: Text, password: Text) -> None:
        wifi.join(name, password)

    def forget_network(self, name: Text) -> None:
        wifi.forget(name)

    def clock(self) -> dict[str, Any]:
        return asdict(clock.read_clock())

    def set_clock(self, zone: Text, local: Text | None) -> None:
        """Set the zone, and the time if `local` is given, as in 2027-03-01T09:30."""
        try:
            at = None if local is None else datetime.strptime(local, "%Y-%m-%dT%H:%M")
        except ValueError as error:
            raise Refusal("bad_date", str(error)) from None
        clock.set_clock(zone, at)
        if at:
            log.info("The clock was set from the page to %s, %s.", local, zone)
            self._kiosk.delivery.clock_was_set()

    def export(self) -> dict[str, Any]:
        from hsagent.outbox.export import Export

        settings = self._kiosk.settings
        export = Export(settings.state_dir)
        with usb_stick() as stick:
            try:
                path = export.save_csv(stick, f"{settings.kiosk}-{date.today()}")
            except UserError as error:
                raise Refusal("usb_unwritable", str(error)) from None
        log.info("Exported %d results and exams to a USB stick.", export.count)
        return {"name": path.name, "count": export.count, "damage": export.damage}

    def enrolments(self) -> list[dict[str, str]]:
        if self._chosen.is_fixed("fleet"):
            raise Refusal("fixed")
        with usb_stick() as stick:
            found = find_enrolments(stick)
        return [{"folder": each.folder, "kiosk": each.kiosk, "url": each.url} for each in found]

    def join_fleet(self, folder: str, kiosk: str) -> None:
        """Enrol from the USB stick as `kiosk`, unless the stick was changed after it was listed."""
        with usb_stick() as stick:
            found = [e for e in find_enrolments(stick) if (e.folder, e.kiosk) == (folder, kiosk)]
        if not found:
            raise Refusal("enrolment_missing")
        install_enrolment(found[0], self._chosen)
        log.info("Joined %s as %s, from a USB stick.", found[0].url, kiosk)
        self._kiosk.restart()

    def power_off(self) -> None:
        if self._kiosk.delivery.state().network == "online":
            self._kiosk.delivery.flush(_LAST_SENDING_S)
        log.info("Switching off, as the page asked.")
        power.power_off()

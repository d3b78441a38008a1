"""Finds stethoscopes over the air."""

import asyncio
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

from bleak import BleakAdapter, BleakScanner
from bleak.args.bluez import BlueZAdapterArgs, BlueZScannerArgs
from bleak.backends.device import BLEDevice
from bleak.exc import BleakError

from hsbridge.ble.adapters import adapter_fault, choose_adapter
from hsbridge.ble.littmann import is_first_generation
from hsbridge.options import BleProfile
from hsbridge.stream import SourceError

SCAN_S = 8.0
# How long to listen on after the first stethoscope, in case it isn't the only one.
LINGER_S = 1.5
POLL_S = 0.1


@dataclass(frozen=True)
class Sighting:
    """A Bluetooth device that a scan found."""

    device: BLEDevice
    name: str
    service_uuids: tuple[str, ...]
    rssi_dbm: int | None  # None for a device that is connected already, and so isn't advertising.

    @property
    def label(self) -> str:
        return f"{self.name or 'unnamed'} ({self.device.address})"

    @property
    def is_paired(self) -> bool:
        """Whether BlueZ holds a bond with it. False on other systems, which pair by themselves."""
        details = self.device.details
        return isinstance(details, dict) and bool(details.get("props", {}).get("Paired"))

    def fits(self, profile: BleProfile) -> bool:
        if profile.advertised_names:
            return any(part.casefold() in self.name.casefold() for part in profile.advertised_names)
        return profile.service_uuid in self.service_uuids

    def has_address(self, address: str | None) -> bool:
        given = (address or "").replace("-", ":").casefold()
        return given == self.device.address.replace("-", ":").casefold()


async def scan(
    adapter: str | None, service_uuids: list[str], enough: Callable[[list[Sighting]], bool]
) -> list[Sighting]:
    """What is in range after SCAN_S, or as soon as `enough` says so.

    BlueZ keeps a link open when its owner is killed. Such a device no longer advertises, so the
    connected devices that offer one of `service_uuids` are listed too.
    """
    if chosen := await choose_adapter(adapter):
        adapter = chosen.name
    try:
        own = BlueZAdapterArgs(adapter=adapter) if adapter else BlueZAdapterArgs()
        radio = await BleakAdapter.get(bluez=own)
        connected = [
            Sighting(device, _printable(device.name), (uuid,), None)
            for uuid in service_uuids
            for device in await radio.get_connected_devices([uuid])
        ]
        deadline_s = time.monotonic() + SCAN_S
        async with BleakScanner(bluez=BlueZScannerArgs(**own)) as scanner:
            while True:
                heard = [
                    Sighting(
                        d, _printable(ad.local_name or d.name), tuple(ad.service_uuids), ad.rssi
                    )
                    for d, ad in scanner.discovered_devices_and_advertisement_data.values()
                ]
                seen = list({each.device.address: each for each in heard + connected}.values())
                if enough(seen) or time.monotonic() > deadline_s:
                    return seen
                await asyncio.sleep(POLL_S)
    except (BleakError, OSError, EOFError, KeyError) as error:
        raise adapter_fault(error, adapter) from error


async def find(
    profile: BleProfile,
    pin: str | None,
    adapter: str | None,
    last_address: str | None,
    stop: threading.Event,
) -> Sighting:
    """The one stethoscope to use: the pinned one, or else the last one used, or the only one."""
    first_seen_s = None

    def candidates(seen: list[Sighting]) -> list[Sighting]:
        if pin is None:
            fitting = [each for each in seen if each.fits(profile)]
            # A first-generation Eko is tried only when it is alone, so that the fault names it.
            return [s for s in fitting if not is_first_generation(s.service_uuids)] or fitting
        return [s for s in seen if s.has_address(pin) or s.name.casefold() == pin.casefold()]

    def known(seen: list[Sighting]) -> list[Sighting]:
        return [s for s in candidates(seen) if s.has_address(pin) or s.has_address(last_address)]

    def enough(seen: list[Sighting]) -> bool:
        nonlocal first_seen_s
        if stop.is_set() or known(seen):
            return True
        if last_address or not candidates(seen):
            return False  # The last one used gets the whole scan to come back.
        first_seen_s = first_seen_s or time.monotonic()
        return time.monotonic() - first_seen_s > LINGER_S

    seen = await scan(adapter, [profile.service_uuid], enough)
    found = known(seen) or candidates(seen)
    if len(found) > 1:
        labels = ", ".join(sorted(each.label for each in found))
        raise SourceError(
            f"several stethoscopes are in range, {labels}: pin one by its address",
            "several_in_range",
        )
    if not found:
        wanted = f"no {profile.name} is" if pin is None else f"the pinned stethoscope {pin} is not"
        raise SourceError(
            f"{wanted} in range: switch it on, bring it near, and close any phone app that uses it",
            "not_in_range",
        )
    return found[0]


def _printable(name: str | None) -> str:
    """A device's name, made safe for terminals and logs. Anyone nearby can choose it."""
    return "".join(filter(str.isprintable, name or "")).strip()

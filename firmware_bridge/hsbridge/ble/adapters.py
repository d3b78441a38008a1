"""Lists the Bluetooth adapters, chooses one, and says in one line why none can be used."""

import re
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bleak.exc import BleakBluetoothNotAvailableError, BleakError

from hsbridge import versions
from hsbridge.stream import SourceError

SYSFS = Path("/sys/class/bluetooth")

_MISSING = (
    "no Bluetooth adapter is available: plug one in, and run 'sudo systemctl start bluetooth'"
)
_POWERED_OFF = "Bluetooth is off: run 'sudo rfkill unblock bluetooth' and 'bluetoothctl power on'"
_DENIED = "this user may not use Bluetooth: add it to the 'bluetooth' group, and log in again"
_BUSY = "Bluetooth is busy: stop other scans, or run 'sudo systemctl restart bluetooth'"


@dataclass(frozen=True)
class Adapter:
    """One of this computer's Bluetooth radios."""

    name: str  # hciN, which can change from one boot to the next.
    address: str
    is_on: bool
    is_dongle: bool
    roles: tuple[str, ...] | None  # None under a BlueZ that is too old to state them.
    bluez_version: tuple[int, ...] | None

    @property
    def label(self) -> str:
        kind = "USB dongle" if self.is_dongle else "built in"
        return f"{self.address} ({self.name}, {kind}{'' if self.is_on else ', off'})"


async def list_adapters() -> list[Adapter]:
    """BlueZ's adapters, best first: those that are on, then dongles, then by address.

    Empty where BlueZ can't be asked, in which case bleak has its own backend or names the cause.
    """
    if sys.platform != "linux":
        return []
    from dbus_fast import unpack_variants

    from hsbridge.ble.bluez import call, system_bus

    try:
        async with system_bus() as bus:
            (objects,) = await call(
                bus, "/", "org.freedesktop.DBus.ObjectManager.GetManagedObjects"
            )
    except (BleakError, OSError, EOFError):
        return []
    adapters = [
        _adapter(path.rpartition("/")[2], unpack_variants(interfaces["org.bluez.Adapter1"]))
        for path, interfaces in objects.items()
        if "org.bluez.Adapter1" in interfaces
    ]
    return sorted(adapters, key=lambda each: (not each.is_on, not each.is_dongle, each.address))


async def choose_adapter(wanted: str | None) -> Adapter | None:
    """The adapter with the address or name `wanted`, or else the best. None leaves it to bleak."""
    adapters = await list_adapters()
    if not adapters:
        if wanted and not wanted.startswith("hci"):
            raise SourceError(_MISSING, "adapter_missing")
        return None
    if adapters[0].roles is None:
        version = adapters[0].bluez_version or versions.bluez_version()
        raise SourceError(versions.bluez_too_old(version), "bluez_too_old")
    if wanted:
        address = wanted.replace("-", ":").upper()
        named = [each for each in adapters if each.name == wanted or each.address == address]
        if not named:
            others = " or ".join(each.label for each in adapters)
            raise SourceError(
                f"there is no Bluetooth adapter {wanted}: plug it in, or set adapter to {others}",
                "adapter_missing",
            )
        adapters = named
    chosen = next((each for each in adapters if "central" in (each.roles or ())), None)
    if chosen is None:
        raise SourceError(
            f"the adapter {adapters[0].label} has no Bluetooth LE: use a dongle for Bluetooth 4.2 "
            "or later",
            "adapter_missing",
        )
    if not chosen.is_on:
        raise SourceError(_POWERED_OFF, "adapter_off")
    return chosen


def adapter_fault(error: Exception, adapter: str | None) -> SourceError:
    """What bleak's `error` in scanning means to a user."""
    cause = error.reason.name if isinstance(error, BleakBluetoothNotAvailableError) else str(error)
    if isinstance(error, KeyError) or "requires BlueZ" in cause:  # A property that it lacks.
        return SourceError(versions.bluez_too_old(versions.bluez_version()), "bluez_too_old")
    if "POWERED_OFF" in cause or "NotReady" in cause:
        return SourceError(_POWERED_OFF, "adapter_off")
    if "DENIED" in cause or "AccessDenied" in cause or isinstance(error, PermissionError):
        return SourceError(_DENIED, "adapter_denied")
    if "InProgress" in cause:
        return SourceError(_BUSY, "adapter_busy")
    if adapter and "not found" in cause:
        return SourceError(
            f"there is no Bluetooth adapter {adapter}: plug it in, or see 'hsagent devices'",
            "adapter_missing",
        )
    absent = ("NO_BL", "ServiceUnknown", "NameHasNoOwner", "NoSuchUnit", "TimedOut")
    if isinstance(error, OSError) or any(word in cause for word in absent):
        return SourceError(_MISSING, "adapter_missing")
    return SourceError(
        f"Bluetooth failed ({cause}): run 'sudo systemctl restart bluetooth'", "adapter_failed"
    )


def _adapter(name: str, properties: dict[str, Any]) -> Adapter:
    # Every adapter's Modalias starts with "usb:". It names BlueZ and its version, not the radio.
    version = re.fullmatch(r"usb:v1D6Bp0246d([0-9A-F]{4})", properties.get("Modalias", ""))
    return Adapter(
        name=name,
        address=properties.get("Address", "").upper(),
        is_on=bool(properties.get("Powered")),
        is_dongle=_is_dongle(name),
        roles=tuple(properties["Roles"]) if "Roles" in properties else None,
        bluez_version=divmod(int(version[1], 16), 256) if version else None,
    )


def _is_dongle(name: str) -> bool:
    """Whether it is on USB, and not on a port that the firmware calls fixed, as an M.2 slot is."""
    place = (SYSFS / name).resolve()
    if not any(re.fullmatch(r"usb\d+", part) for part in place.parts):
        return False
    for folder in place.parents:
        try:
            return (folder / "removable").read_text().strip() != "fixed"
        except OSError:
            continue
    return True

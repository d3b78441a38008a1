"""Lists the stethoscopes and audio inputs within reach."""

import asyncio
from dataclasses import dataclass

from hsbridge.ble.littmann import LITTMANN
from hsbridge.ble.scan import scan
from hsbridge.options import SourceOptions
from hsbridge.soundcard import list_inputs


@dataclass(frozen=True)
class Found:
    device: str | None  # What to give --device; None for a Bluetooth device that fits no profile.
    pin: str
    detail: str


def bluetooth_devices(options: SourceOptions) -> list[Found]:
    """Every Bluetooth LE device in range, nearest first. Raises SourceError if it can't scan."""
    profiles = {"littmann": LITTMANN} | ({"ble": options.ble} if options.ble else {})
    uuids = [profile.service_uuid for profile in profiles.values()]
    seen = asyncio.run(scan(options.adapter, uuids, enough=lambda _: False))
    return [
        Found(
            device=next((kind for kind, profile in profiles.items() if each.fits(profile)), None),
            pin=each.device.address,
            detail=f"{each.name or 'unnamed'}, "
            + ("connected" if each.rssi_dbm is None else f"{each.rssi_dbm} dBm"),
        )
        for each in sorted(seen, key=lambda each: -(each.rssi_dbm or 0))
    ]


def audio_inputs() -> list[Found]:
    """Raises SourceError if PyAudio is missing."""
    return [Found("audio", each.name, each.label) for each in list_inputs()]

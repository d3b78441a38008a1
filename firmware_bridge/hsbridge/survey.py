"""Lists the stethoscopes and audio inputs within reach, and tries one before it is pinned."""

import asyncio
from dataclasses import dataclass

from hsbridge.ble.link import BleLink
from hsbridge.ble.littmann import LITTMANN, is_first_generation
from hsbridge.ble.scan import Sighting, scan
from hsbridge.options import BleProfile, SourceOptions
from hsbridge.soundcard import list_inputs
from hsbridge.sources import ble_profile, open_source
from hsbridge.stream import SourceError


@dataclass(frozen=True)
class Found:
    """A stethoscope or audio input within reach, and how to pin it."""

    device: str | None  # What to give --device; None for a Bluetooth device that can't be used.
    pin: str
    detail: str
    name: str = ""
    rssi_dbm: int | None = None  # None for a device that is wired, or connected already.
    code: str = ""  # What stands in the way: eko_first_generation or sound_card_busy.


def stethoscopes(options: SourceOptions) -> list[Found]:
    """What a user can choose from: Bluetooth stethoscopes, nearest first, then sound cards.

    Raises SourceError only if it finds nothing and Bluetooth is at fault.
    """
    try:
        wired = audio_inputs(cards_only=True)
    except SourceError:
        wired = []
    try:
        return [each for each in bluetooth_devices(options) if each.device or each.code] + wired
    except SourceError:
        if not wired:
            raise
        return wired


def try_out(device: str, pin: str, options: SourceOptions, passkey: str | None = None) -> str:
    """Listen briefly to the stethoscope that `pin` names, pairing with it if it refuses access.

    Returns one line about it, or raises SourceError. After the code `passkey_needed`, call again
    with the digits. This takes the device over, so stop any source that uses it first.
    """
    if device in ("littmann", "ble"):
        return BleLink(ble_profile(device, options), pin, options.adapter).try_out(passkey)
    return open_source(device, options.model_copy(update={"pin": pin, "replay": None})).check()


def bluetooth_devices(options: SourceOptions) -> list[Found]:
    """Every Bluetooth LE device in range, nearest first. Raises SourceError if it can't scan."""
    profiles = {"littmann": LITTMANN} | ({"ble": options.ble} if options.ble else {})
    uuids = [profile.service_uuid for profile in profiles.values()]
    seen = asyncio.run(scan(options.adapter, uuids, enough=lambda _: False))
    return [_found(each, profiles) for each in sorted(seen, key=lambda each: -(each.rssi_dbm or 0))]


def audio_inputs(cards_only: bool = False) -> list[Found]:
    """Every audio input, busy ones too. Raises SourceError if PyAudio is missing."""
    return [
        Found(
            "audio",
            each.name,
            each.label,
            each.name,
            code="sound_card_busy" if each.is_busy else "",
        )
        for each in list_inputs(busy=True)
        if each.is_hardware or not cards_only
    ]


def _found(seen: Sighting, profiles: dict[str, BleProfile]) -> Found:
    too_old = is_first_generation(seen.service_uuids)
    kinds = (kind for kind, profile in profiles.items() if seen.fits(profile))
    device = next((kind for kind in kinds if not (too_old and kind == "littmann")), None)
    signal = "connected" if seen.rssi_dbm is None else f"{seen.rssi_dbm} dBm"
    return Found(
        device=device,
        pin=seen.device.address,
        detail=f"{seen.name or 'unnamed'}, {signal}",
        name=seen.name,
        rssi_dbm=seen.rssi_dbm,
        code="eko_first_generation" if too_old and not device else "",
    )

"""Pairs with a stethoscope through BlueZ. Pairing writes to none of its characteristics."""

import contextlib
import re

from bleak.exc import BleakError
from dbus_fast import Message, MessageType, Variant

from hsbridge.ble.bluez import call, system_bus
from hsbridge.ble.scan import Sighting
from hsbridge.stream import SourceError

PAIR_S = 45.0

_AGENT_PATH = "/hsagent/pairing"
_DEVICE = "org.bluez.Device1"


async def pair(found: Sighting, passkey: str | None) -> None:
    """Bond with `found` and trust it, giving `passkey` if it asks for one."""
    if passkey is not None and not re.fullmatch(r"[0-9]{1,6}", passkey.strip()):
        raise SourceError("a passkey has up to six digits: type it again", "passkey_needed")
    path = found.device.details["path"]
    agent = _Agent(path, int(passkey) if passkey else None)
    try:
        # BlueZ asks the agent of whichever connection calls Pair, and drops it when that closes.
        async with system_bus() as bus:
            bus.add_message_handler(agent.answer)
            register = "org.bluez.AgentManager1.RegisterAgent"
            await call(bus, "/org/bluez", register, "os", _AGENT_PATH, "KeyboardOnly")
            await call(bus, path, f"{_DEVICE}.Pair", timeout_s=PAIR_S)
            trusted = (_DEVICE, "Trusted", Variant("b", True))
            await call(bus, path, "org.freedesktop.DBus.Properties.Set", "ssv", *trusted)
    except (BleakError, OSError, EOFError) as error:
        if agent.asked_for_passkey and passkey is None:
            raise SourceError(
                f"{found.label} asks for a passkey: type the digits from its label or manual",
                "passkey_needed",
            ) from error
        remedy = "check the passkey" if agent.asked_for_passkey else "switch it off and on"
        raise SourceError(
            f"{found.label} refused to pair ({str(error) or 'it did not answer'}): {remedy}, "
            "and close any phone app that uses it",
            "pairing_failed",
        ) from error


async def forget_bond(found: Sighting) -> None:
    """Remove a bond that the device no longer honours, as after a reset. BlueZ won't renew one."""
    path, properties = found.device.details["path"], found.device.details["props"]
    if found.is_paired:
        with contextlib.suppress(BleakError, OSError, EOFError):  # Pairing then names the fault.
            async with system_bus() as bus:
                await call(bus, properties["Adapter"], "org.bluez.Adapter1.RemoveDevice", "o", path)


class _Agent:
    """Answers BlueZ's questions about one device, and refuses those about any other."""

    def __init__(self, device_path: str, passkey: int | None) -> None:
        self.asked_for_passkey = False
        self._device_path, self._passkey = device_path, passkey

    def answer(self, message: Message) -> Message | None:
        if message.message_type != MessageType.METHOD_CALL or message.path != _AGENT_PATH:
            return None
        if message.member in ("Cancel", "Release"):
            return Message.new_method_return(message)
        if message.body[:1] == [self._device_path]:
            if message.member in ("RequestAuthorization", "RequestConfirmation"):
                return Message.new_method_return(message)
            if message.member == "RequestPasskey":
                self.asked_for_passkey = True
                if self._passkey is not None:
                    return Message.new_method_return(message, "u", [self._passkey])
        return Message.new_error(message, "org.bluez.Error.Rejected", "Rejected")

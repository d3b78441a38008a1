"""Calls to BlueZ over the system bus, for what bleak does not offer."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from bleak.exc import BleakDBusError, BleakError
from dbus_fast import BusType, DBusFastError, Message, MessageType
from dbus_fast.aio import MessageBus

ANSWER_S = 10.0


@asynccontextmanager
async def system_bus() -> AsyncIterator[MessageBus]:
    """A connection to the system bus. Raises BleakError, OSError or EOFError, as bleak does."""
    try:
        bus = MessageBus(bus_type=BusType.SYSTEM)
        try:
            await asyncio.wait_for(bus.connect(), ANSWER_S)
            yield bus
        finally:
            bus.disconnect()
    except DBusFastError as error:
        raise BleakError(str(error)) from error


async def call(
    bus: MessageBus,
    path: str,
    method: str,
    signature: str = "",
    *arguments: Any,
    timeout_s: float = ANSWER_S,
) -> list[Any]:
    """Call `method`, which is named with its interface, and return what it answers."""
    interface, _, member = method.rpartition(".")
    message = Message("org.bluez", path, interface, member, signature=signature, body=[*arguments])
    reply = await asyncio.wait_for(bus.call(message), timeout_s)
    assert reply is not None
    if reply.message_type == MessageType.ERROR:
        raise BleakDBusError(reply.error_name or "", reply.body)
    return reply.body

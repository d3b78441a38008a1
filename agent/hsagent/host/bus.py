"""Blocking calls on the system D-Bus, where polkit decides what the kiosk may do."""

import asyncio
import time
from collections.abc import Callable
from typing import Any, Self

from hsagent.errors import UserError

PROPERTIES = "org.freedesktop.DBus.Properties"

_DAEMON = "org.freedesktop.DBus"
_ANSWER_S = 60.0  # Unmounting a slow stick is the longest wait.
_POLL_S = 0.2
_MISSING = ("ServiceUnknown", "NameHasNoOwner", "NoSuchUnit", "Spawn.")
_DENIED = ("AccessDenied", "NotAuthorized", "PermissionDenied", "InteractiveAuthorizationRequired")


class HostError(UserError):
    """A request to the board failed. `code` is for translation, and the message is in English."""

    def __init__(self, code: str, detail: str = "") -> None:
        super().__init__(detail)
        self.code = code


class Service:
    """A connection to one service. Use it on a thread that runs no event loop."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._runner = asyncio.Runner()

    def __enter__(self) -> Self:
        try:
            self._bus = self._runner.run(self._connect())
        except Exception as error:  # The library has no one class for its faults.
            self._runner.close()
            raise HostError("service_missing", f"can't reach the system D-Bus: {error}") from None
        return self

    def __exit__(self, *_: object) -> None:
        self._runner.run(self._disconnect())
        self._runner.close()

    def call(self, path: str, method: str, signature: str = "", *arguments: Any) -> list[Any]:
        """Call `method`, which is named with its interface. Variants come back unwrapped."""
        return self._call(self.name, path, method, signature, [*arguments])

    def properties(self, path: str, interface: str) -> dict[str, Any]:
        return self.call(path, f"{PROPERTIES}.GetAll", "s", interface)[0]

    def set(self, path: str, interface: str, name: str, signature: str, value: Any) -> None:
        self.call(path, f"{PROPERTIES}.Set", "ssv", interface, name, variant(signature, value))

    def subscribe(self, path: str, signal: str) -> list[list[Any]]:
        """A list that gains the arguments of each `signal`, during later calls and waits."""
        interface, _, member = signal.rpartition(".")
        received: list[list[Any]] = []

        def keep(message: Any) -> None:
            if (message.path, message.interface, message.member) == (path, interface, member):
                received.append(message.body)

        self._bus.add_message_handler(keep)
        rule = f"type=signal,sender={self.name},path={path},interface={interface},member={member}"
        self._call(_DAEMON, "/org/freedesktop/DBus", f"{_DAEMON}.AddMatch", "s", [rule])
        return received

    def wait(self, condition: Callable[[], object], limit_s: float) -> None:
        """Receive signals until `condition` holds, or `limit_s` has passed."""
        deadline_s = time.monotonic() + limit_s
        while not condition() and time.monotonic() < deadline_s:
            self._runner.run(asyncio.sleep(_POLL_S))

    def _call(self, to: str, path: str, method: str, signature: str, body: list[Any]) -> list[Any]:
        from dbus_fast import Message, MessageType, unpack_variants

        interface, _, member = method.rpartition(".")
        message = Message(to, path, interface, member, signature=signature, body=body)
        try:
            reply = self._runner.run(asyncio.wait_for(self._bus.call(message), _ANSWER_S))
        except (OSError, EOFError):
            raise HostError("service_failed", f"{to} did not answer {member}") from None
        if reply.message_type == MessageType.ERROR:
            code = "service_failed"
            if any(word in reply.error_name for word in _MISSING):
                code = "service_missing"
            elif any(word in reply.error_name for word in _DENIED):
                code = "not_allowed"
            raise HostError(code, " ".join([f"{reply.error_name}:", *map(str, reply.body)]))
        return unpack_variants(reply.body)

    async def _connect(self) -> Any:
        from dbus_fast import BusType
        from dbus_fast.aio import MessageBus

        return await asyncio.wait_for(MessageBus(bus_type=BusType.SYSTEM).connect(), _ANSWER_S)

    async def _disconnect(self) -> None:
        self._bus.disconnect()
        await asyncio.gather(self._bus.wait_for_disconnect(), return_exceptions=True)


def variant(signature: str, value: Any) -> Any:
    from dbus_fast import Variant

    return Variant(signature, value)

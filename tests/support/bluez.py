"""A stand-in for bluetoothd on a private bus, which bleak's real BlueZ backend talks to.

with bluez(VirtualStethoscope(notifications, needs_pairing=True)) as stack:
    ...  # Whatever uses bleak, here or in a child process, now sees that stethoscope.
"""

import asyncio
import contextlib
import threading
from dataclasses import dataclass
from unittest import mock

from bleak.backends.bluezdbus.version import BlueZFeatures
from dbus_fast import Message, MessageType, Variant
from dbus_fast.aio import MessageBus

from tests.support.bus import private_bus
from tests.support.stethoscope import FIRMWARE_UUID

ADAPTER, DEVICE = "org.bluez.Adapter1", "org.bluez.Device1"
SERVICE, CHARACTERISTIC = "org.bluez.GattService1", "org.bluez.GattCharacteristic1"
OBJECTS, PROPERTIES = "org.freedesktop.DBus.ObjectManager", "org.freedesktop.DBus.Properties"
SIGNATURES = {bool: "b", int: "n", str: "s", list: "as", bytes: "ay"}


@dataclass
class VirtualAdapter:
    name: str = "hci0"
    address: str = "B8:27:EB:00:00:01"
    powered: bool = True


class Refusal(Exception):
    """The name of a BlueZ error, and its text."""


def _variants(properties):
    return {
        key: Variant("o" if key in ("Adapter", "Device", "Service") else SIGNATURES[type(v)], v)
        for key, v in properties.items()
    }


class BlueZ:
    """A method such as `_Connect` answers the D-Bus method of that name."""

    def __init__(self, adapters, version):
        self.loop = asyncio.new_event_loop()
        self.calls = []  # Each method's name and path.
        self.bonds = set()  # The addresses that BlueZ takes for paired.
        self.has_cached_services = False  # Then it lists them before the link is encrypted.
        self._stethoscopes, self._agents, self._scans, self._tasks = {}, {}, {}, set()
        self._streams, self.objects = {}, {}
        for adapter in adapters:
            self.objects[f"/org/bluez/{adapter.name}"] = {
                ADAPTER: {
                    "Address": adapter.address,
                    "Powered": adapter.powered,
                    "Modalias": f"usb:v1D6Bp0246d{version[0]:02X}{version[1]:02X}",
                    **({"Roles": ["central", "peripheral"]} if version >= (5, 55) else {}),
                }
            }

    def run(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self.loop).result()

    def switch_on(self, stethoscope):
        self._stethoscopes = self._stethoscopes | {stethoscope.address: stethoscope}

    async def connect(self, address):
        """Open a link that no program owns."""
        await self._Connect(self._advertise("/org/bluez/hci0", self._stethoscopes[address]))

    async def start(self, address):
        self._bus = await MessageBus(bus_address=address).connect()
        self._bus.add_message_handler(self._receive)
        await self._bus.request_name("org.bluez")

    async def close(self):
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        self._bus.disconnect()
        await self._bus.wait_for_disconnect()

    def _spawn(self, coroutine):
        self._tasks.add(task := asyncio.create_task(coroutine))
        task.add_done_callback(self._tasks.discard)
        return task

    def _receive(self, message):
        if message.message_type == MessageType.METHOD_CALL:
            self._spawn(self._answer(message))
            return True

    async def _answer(self, message):
        self.calls.append((message.member, message.path))
        self._sender = message.sender
        try:
            if message.path not in ("/", "/org/bluez", *self.objects):
                raise Refusal("DoesNotExist", "Does Not Exist")
            result = await getattr(self, f"_{message.member}")(message.path, *message.body)
            reply = Message.new_method_return(message, *(result or ()))
        except Refusal as refusal:
            reply = Message.new_error(
                message, f"org.bluez.Error.{refusal.args[0]}", refusal.args[1]
            )
        self._bus.send(reply)

    def _add(self, path, interface, **properties):
        self.objects[path] = {interface: properties}
        body = [path, {interface: _variants(properties)}]
        self._bus.send(Message.new_signal("/", OBJECTS, "InterfacesAdded", "oa{sa{sv}}", body))

    def _change(self, path, **properties):
        ((interface, known),) = self.objects[path].items()
        known.update(properties)
        body = [interface, _variants(properties), []]
        self._bus.send(Message.new_signal(path, PROPERTIES, "PropertiesChanged", "sa{sv}as", body))

    def _stethoscope(self, path):
        return self._stethoscopes[path.split("/")[4][4:].replace("_", ":")]

    def _advertise(self, adapter, stethoscope):
        address, name = stethoscope.address, stethoscope.name
        path = f"{adapter}/dev_{address.replace(':', '_')}"
        if path not in self.objects:
            self._add(
                path,
                DEVICE,
                Address=address,
                Alias=name or address.replace(":", "-"),
                Adapter=adapter,
                RSSI=stethoscope.rssi_dbm,
                UUIDs=[stethoscope.service_uuid] if stethoscope.advertises_service else [],
                Paired=address in self.bonds,
                **dict.fromkeys(("Connected", "ServicesResolved", "Trusted"), False),
                **({"Name": name} if name else {}),
            )
        elif not self.objects[path][DEVICE]["Connected"]:
            self._change(path, RSSI=stethoscope.rssi_dbm)
        return path

    async def _GetManagedObjects(self, _):
        objects = {
            path: {name: _variants(properties) for name, properties in interfaces.items()}
            for path, interfaces in self.objects.items()
        }
        return "a{oa{sa{sv}}}", [objects]

    async def _SetDiscoveryFilter(self, *_):
        pass

    async def _StartDiscovery(self, adapter):
        async def scan():
            while True:
                for stethoscope in self._stethoscopes.values():
                    self._advertise(adapter, stethoscope)
                await asyncio.sleep(0.05)

        if not self.objects[adapter][ADAPTER]["Powered"]:
            raise Refusal("NotReady", "Resource Not Ready")
        self._scans[self._sender] = self._spawn(scan())

    async def _StopDiscovery(self, _):
        self._scans.pop(self._sender).cancel()

    async def _Connect(self, path):
        stethoscope, service = self._stethoscope(path), f"{path}/service000c"
        stethoscope.connected(lambda: self._Disconnect(path))
        self._change(path, Connected=True)
        if stethoscope.address in self.bonds and not stethoscope.is_bonded:
            # It has no key to encrypt with, so the kernel drops the link, but BlueZ keeps the bond.
            self._spawn(self._drop(path))
            if not self.has_cached_services:
                return
        self._add(service, SERVICE, UUID=stethoscope.service_uuid, Device=path, Primary=True)
        for handle, uuid, flag in (
            ("000d", stethoscope.audio_uuid, "notify"),
            ("0010", FIRMWARE_UUID, "write"),
        ):
            self._add(
                f"{service}/char{handle}", CHARACTERISTIC, UUID=uuid, Service=service, Flags=[flag]
            )
        self._change(path, UUIDs=[stethoscope.service_uuid], ServicesResolved=True)

    async def _drop(self, path):
        await asyncio.sleep(0.1)
        await self._Disconnect(path)

    async def _Disconnect(self, path):
        self._change(path, ServicesResolved=False, Connected=False)
        if stream := self._streams.pop(path, None):
            stream.cancel()

    async def _StartNotify(self, path):
        async def notify(value):
            self._change(path, Value=value[: stethoscope.mtu - 3])

        stethoscope = self._stethoscope(path)
        if stethoscope.address in self.bonds and not stethoscope.is_bonded:
            return  # Its link is about to be dropped.
        if stethoscope.needs_pairing and not stethoscope.is_bonded:
            raise Refusal("NotPermitted", "Not paired")
        self._streams[path.rsplit("/", 2)[0]] = self._spawn(stethoscope.send(notify))

    async def _WriteValue(self, path, value, _options):
        self._stethoscope(path).writes.append(value)

    async def _Set(self, path, _interface, name, value):
        self._change(path, **{name: value.value})

    async def _RegisterAgent(self, _, agent, _capability):
        self._agents[self._sender] = agent

    async def _RemoveDevice(self, _, path):
        stethoscope = self._stethoscope(path)
        self.bonds.discard(stethoscope.address)
        stethoscope.is_bonded = False
        for gone in sorted((each for each in self.objects if each.startswith(path)), reverse=True):
            body = [gone, list(self.objects.pop(gone))]
            self._bus.send(Message.new_signal("/", OBJECTS, "InterfacesRemoved", "oas", body))

    async def _Pair(self, path):
        stethoscope, sender = self._stethoscope(path), self._sender
        if stethoscope.address in self.bonds:
            raise Refusal("AlreadyExists", "Already Exists")
        if stethoscope.refuses_pairing or sender not in self._agents:
            raise Refusal("AuthenticationRejected", "Authentication Rejected")
        question = "RequestAuthorization" if stethoscope.passkey is None else "RequestPasskey"
        agent = self._agents[sender]
        answer = await self._bus.call(
            Message(sender, agent, "org.bluez.Agent1", question, signature="o", body=[path])
        )
        if answer.body != ([] if stethoscope.passkey is None else [stethoscope.passkey]):
            raise Refusal("AuthenticationFailed", "Authentication Failed")
        await self._Connect(path)
        stethoscope.is_bonded = True
        self.bonds.add(stethoscope.address)
        self._change(path, Paired=True)


@contextlib.contextmanager
def bluez(*stethoscopes, adapters=None, version=(5, 66), address=None):
    """`address` is that of a `private_bus` to join. Without it, the stand-in gets its own."""
    stack = BlueZ([VirtualAdapter()] if adapters is None else adapters, version)
    thread = threading.Thread(target=stack.loop.run_forever, daemon=True)
    with (
        contextlib.nullcontext(address) if address else private_bus() as address,
        # bleak would ask this computer's own bluetoothctl.
        mock.patch.multiple(
            BlueZFeatures, checked_bluez_version=True, supported_version=version >= (5, 55)
        ),
    ):
        thread.start()
        try:
            stack.run(stack.start(address))
            for stethoscope in stethoscopes:
                stack.switch_on(stethoscope)
            yield stack
        finally:
            stack.run(stack.close())
            stack.loop.call_soon_threadsafe(stack.loop.stop)
            thread.join()
            stack.loop.close()

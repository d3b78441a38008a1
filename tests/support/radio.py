"""Bumble's virtual radio as bleak's platform backend. BlueZ is the one layer that it leaves out."""

import asyncio
import contextlib
import os
import threading
from functools import partial
from unittest import mock

import bleak
from bleak.backends.characteristic import BleakGATTCharacteristic
from bleak.backends.client import BaseBleakClient
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData, BaseBleakScanner
from bleak.backends.service import BleakGATTService, BleakGATTServiceCollection
from bleak.exc import BleakError, BleakGATTProtocolError
from bumble import att
from bumble.controller import Controller
from bumble.core import AdvertisingData, BaseBumbleError
from bumble.device import Device, Peer
from bumble.hci import Address
from bumble.host import Host
from bumble.link import LocalLink
from bumble.transport.common import AsyncPipeSink


class Radio:
    """Every Bumble device runs on this one event loop, in a thread of its own."""

    def __init__(self):
        self.loop = asyncio.new_event_loop()
        self.thread = threading.Thread(target=self.loop.run_forever, daemon=True)
        self.link = LocalLink()
        self.central = None
        self.peers = {}
        self.fault = None  # An exception for the adapter to raise, as BlueZ would.

    def switch_on(self, stethoscope):
        async def power_on():
            await stethoscope.power_on(self._device(stethoscope.address))

        self.run(power_on())

    def run(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self.loop).result()

    async def call(self, coroutine):
        try:
            return await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(coroutine, self.loop))
        except att.ATT_Error as error:
            raise BleakGATTProtocolError(error.error_code) from error
        except BaseBumbleError as error:
            raise BleakError(str(error)) from error

    async def connect(self, address):
        """Like BlueZ, hand out a link that is open already, and offer the largest MTU."""
        if address not in self.peers:
            connection = await self.central.connect(Address(address))
            connection.on("disconnection", lambda _: self.peers.pop(address, None))
            peer = self.peers[address] = Peer(connection)
            await peer.request_mtu(517)
            for service in await peer.discover_services():
                await service.discover_characteristics()
        return self.peers[address]

    async def start(self):
        self.central = self._device("C0:00:00:00:00:FF")
        self.names = {}
        await self.central.power_on()

    async def close(self):
        for task in asyncio.all_tasks() - {asyncio.current_task()}:
            task.cancel()

    def _device(self, address):
        controller = Controller(address, link=self.link, public_address=address)
        return Device(address=Address(address), host=Host(controller, AsyncPipeSink(controller)))


def _on_this_loop(callback):
    """Make `callback` safe to call from the radio's thread."""
    loop = asyncio.get_running_loop()

    def forward(*arguments):
        with contextlib.suppress(RuntimeError):  # The client's loop has closed since.
            loop.call_soon_threadsafe(callback, *arguments)

    return forward


def _uuid(bumble_uuid):
    return bleak.uuids.normalize_uuid_str(bumble_uuid.to_hex_str("-"))


class _Adapter:
    def __init__(self, radio):
        self._radio = radio

    async def get(self, **_):
        if self._radio.fault:
            raise self._radio.fault
        return self

    async def get_connected_devices(self, service_uuids):
        return [
            BLEDevice(address, self._radio.names.get(address), None)
            for address, peer in list(self._radio.peers.items())
            if any(_uuid(service.uuid) in service_uuids for service in peer.services)
        ]


class _Scanner(BaseBleakScanner):
    def __init__(self, radio, detection_callback, service_uuids, _mode, **_):
        super().__init__(detection_callback, service_uuids)
        self._radio = radio

    async def start(self):
        self.seen_devices = {}
        self._listener = _on_this_loop(self._heard)
        self._radio.central.on("advertisement", self._listener)
        await self._radio.call(self._radio.central.start_scanning(active=False))

    async def stop(self):
        self._radio.central.remove_listener("advertisement", self._listener)
        await self._radio.call(self._radio.central.stop_scanning())

    def _heard(self, advertisement):
        address, data = advertisement.address.to_string(False), advertisement.data
        name = self._radio.names[address] = data.get(AdvertisingData.COMPLETE_LOCAL_NAME)
        uuids = data.get(AdvertisingData.COMPLETE_LIST_OF_128_BIT_SERVICE_CLASS_UUIDS) or []
        heard = AdvertisementData(
            name, {}, {}, list(map(_uuid, uuids)), None, advertisement.rssi, ()
        )
        device = self.create_or_update_device(address, address, name, None, heard)
        self.call_detection_callbacks(device, heard)


class _Client(BaseBleakClient):
    mtu_size = 23  # What BlueZ says, whatever the truth.

    def __init__(self, radio, device, **options):
        super().__init__(device, **options)
        self._radio, self._peer = radio, None

    @property
    def is_connected(self):
        return self._peer is not None and self._radio.peers.get(self.address) is self._peer

    async def connect(self, pair, **_):
        self._peer = await self._radio.call(self._radio.connect(self.address))
        if self._disconnected_callback:
            lost = _on_this_loop(self._disconnected_callback)
            self._peer.connection.on("disconnection", lambda _: lost())
        self.services = BleakGATTServiceCollection()
        for remote in self._peer.services:
            service = BleakGATTService(remote, remote.handle, _uuid(remote.uuid))
            self.services.add_service(service)
            for each in remote.characteristics:
                self.services.add_characteristic(
                    BleakGATTCharacteristic(
                        each, each.handle, _uuid(each.uuid), [], lambda: 20, service
                    )
                )

    async def disconnect(self):
        if self.is_connected:
            await self._radio.call(self._peer.connection.disconnect())

    async def start_notify(self, characteristic, callback, **_):
        deliver = _on_this_loop(lambda value: callback(bytearray(value)))
        await self._radio.call(characteristic.obj.subscribe(deliver))

    async def write_gatt_char(self, characteristic, data, response):
        await self._radio.call(characteristic.obj.write_value(bytes(data), response))

    async def _unused(self, *_, **__):
        raise NotImplementedError

    pair = unpair = stop_notify = _unused
    read_gatt_char = read_gatt_descriptor = write_gatt_descriptor = _unused


@contextlib.contextmanager
def virtual_radio(*stethoscopes):
    radio = Radio()
    radio.thread.start()
    try:
        radio.run(radio.start())
        for stethoscope in stethoscopes:
            radio.switch_on(stethoscope)
        # Keeps this computer's own adapters out of it, if it has any.
        bus = os.environ.get("DBUS_SYSTEM_BUS_ADDRESS", f"unix:path={os.devnull}")
        with (
            mock.patch.dict(os.environ, DBUS_SYSTEM_BUS_ADDRESS=bus),
            mock.patch.multiple(
                bleak,
                get_platform_adapter_backend_type=lambda: (_Adapter(radio), "bumble"),
                get_platform_scanner_backend_type=lambda: (partial(_Scanner, radio), "bumble"),
                get_platform_client_backend_type=lambda: (partial(_Client, radio), "bumble"),
            ),
        ):
            yield radio
    finally:
        radio.run(radio.close())
        radio.loop.call_soon_threadsafe(radio.loop.stop)
        radio.thread.join()
        radio.loop.close()

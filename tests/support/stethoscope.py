"""Virtual Bluetooth stethoscopes: Bumble peripherals that the real bleak client reaches.

    with virtual_radio(VirtualStethoscope(littmann_notifications(samples), speed=10)):
        ...  # Whatever uses bleak in this process now sees that stethoscope.

`python -m tests.support.stethoscope STREAM.bin -- run --device littmann` runs hsagent likewise.
"""

import argparse
import asyncio
import sys
import threading
import time
from functools import partial
from pathlib import Path

import numpy as np
from bumble import att
from bumble.core import UUID, AdvertisingData
from bumble.gatt import Characteristic, CharacteristicValue, Service

from hsbridge import adpcm
from tests.support.radio import virtual_radio

SERVICE_UUID = "f1de0ef3-6e8f-4fa6-b538-5bd318bdbccb"
AUDIO_UUID = "c320d257-d7be-46ac-9a37-7a4edfa84bce"
FIRMWARE_UUID = (
    "00000000-0000-4000-8000-0000000000f1"  # Made up: stands for what must not be written.
)


def littmann_notifications(samples, first_count=0):
    """4000 Hz samples, with full scale at 1, as a Littmann CORE's whole notifications."""
    counts = np.clip(np.rint(np.asarray(samples) * 32768), -32768, 32767).astype(np.int16)
    coded = adpcm.encode(counts[: len(counts) // 448 * 448])
    frames = [
        bytes([(first_count + index) % 16 | (0 if index else 0x80)]) + coded[at : at + 16]
        for index, at in enumerate(range(0, len(coded), 16))
    ]
    return [b"".join(frames[at : at + 14]) for at in range(0, len(frames), 14)]


class VirtualStethoscope:
    """Sends `notifications` (a list, or a Littmann's bytes end to end) once, to its subscriber.

    A None in the list takes its turn but is lost. The link is cut after `disconnect_after`
    notifications, and goes silent after `stall_after`; the rest follow on the next connection.
    `passkey`, `refuses_pairing` and `rssi_dbm` apply under tests.support.bluez only.
    """

    def __init__(
        self,
        notifications,
        *,
        name="Littmann CORE 1234",
        address="C0:00:00:00:00:01",
        speed=1.0,
        interval_s=0.112,
        disconnect_after=None,
        stall_after=None,
        mtu=247,
        needs_pairing=False,
        service_uuid=SERVICE_UUID,
        audio_uuid=AUDIO_UUID,
        advertises_service=False,
        passkey=None,
        refuses_pairing=False,
        rssi_dbm=-50,
    ):
        if isinstance(notifications, bytes):
            notifications = [
                notifications[at : at + 238] for at in range(0, len(notifications), 238)
            ]
        self.notifications, self.name, self.address = notifications, name, address
        self.mtu, self.needs_pairing = mtu, needs_pairing
        self.service_uuid, self.audio_uuid = service_uuid, audio_uuid
        self.disconnect_after, self.stall_after = disconnect_after, stall_after
        self.advertises_service, self.rssi_dbm = advertises_service or not name, rssi_dbm
        self.passkey, self.refuses_pairing = passkey, refuses_pairing
        self.is_bonded = False  # A reset clears it.
        self.sent = 0
        self.connections = 0
        self.writes = []
        self.finished = threading.Event()
        self._interval_s = interval_s / speed
        self._sending = None

    def disconnect(self):
        """Cut the link now, from any thread."""
        asyncio.run_coroutine_threadsafe(self._cut_link(), self._loop).result()

    def connected(self, cut_link):
        self.connections += 1
        self._cut_link, self._loop = cut_link, asyncio.get_running_loop()

    async def power_on(self, device):
        self._device = device
        self._audio = Characteristic(
            self.audio_uuid, Characteristic.Properties.NOTIFY, Characteristic.READABLE, b""
        )
        firmware = Characteristic(
            FIRMWARE_UUID,
            Characteristic.Properties.WRITE,
            Characteristic.WRITEABLE,
            CharacteristicValue(write=lambda _, value: self.writes.append(value)),
        )
        device.add_service(Service(self.service_uuid, [self._audio, firmware]))
        if self.needs_pairing:
            subscription = device.gatt_server.get_attribute(self._audio.handle + 1)
            subscription.permissions |= att.Attribute.WRITE_REQUIRES_AUTHENTICATION
        device.gatt_server.max_mtu = self.mtu
        self._audio.on("subscription", self._on_subscription)
        device.on("connection", self._on_connection)
        if self.name:
            field = (AdvertisingData.COMPLETE_LOCAL_NAME, self.name.encode())
        else:
            kind = AdvertisingData.COMPLETE_LIST_OF_128_BIT_SERVICE_CLASS_UUIDS
            field = (kind, bytes(UUID(self.service_uuid)))
        await device.power_on()
        await device.start_advertising(
            auto_restart=True,
            advertising_data=bytes(AdvertisingData([field])),
            advertising_interval_min=100,
            advertising_interval_max=100,
        )

    def _on_connection(self, connection):
        self.connected(connection.disconnect)
        connection.on("disconnection", lambda _: self._sending and self._sending.cancel())

    def _on_subscription(self, _bearer, notify, _indicate):
        if notify:
            notify_all = partial(self._device.notify_subscribers, self._audio)
            self._sending = asyncio.create_task(self.send(notify_all))

    async def send(self, notify):
        due_s = time.monotonic()
        while self.sent < len(self.notifications):
            due_s += self._interval_s
            await asyncio.sleep(max(due_s - time.monotonic(), 0.001))
            if self.sent == self.stall_after:
                self.stall_after = None
                return
            if self.sent == self.disconnect_after:
                self.disconnect_after = self._sending = None
                await self._cut_link()
                return
            if (notification := self.notifications[self.sent]) is not None:
                await notify(notification)
            self.sent += 1
        self.finished.set()


def main():
    from hsagent.cli import main as hsagent

    parser = argparse.ArgumentParser(description="Run hsagent beside a virtual Littmann CORE.")
    parser.add_argument("stream", type=Path, help="notifications, end to end")
    parser.add_argument("--speed", type=float, default=1.0)
    parser.add_argument("--disconnect-after", type=int)
    split = sys.argv.index("--") if "--" in sys.argv else len(sys.argv)
    given = parser.parse_args(sys.argv[1:split])
    stethoscope = VirtualStethoscope(
        given.stream.read_bytes(), speed=given.speed, disconnect_after=given.disconnect_after
    )
    sys.argv = ["hsagent", *sys.argv[split + 1 :]]
    with virtual_radio(stethoscope):
        hsagent()


if __name__ == "__main__":
    main()

"""One connection to a Bluetooth LE stethoscope.

It only ever subscribes. On a Littmann, a write to another characteristic starts a firmware update.
"""

import asyncio
import contextlib
import logging
import threading
import time
from collections import Counter, deque

from bleak import BleakClient
from bleak.exc import BleakError

from hsbridge.ble.adapters import adapter_fault
from hsbridge.ble.arrival import ArrivalCheck
from hsbridge.ble.frames import FrameDecoder
from hsbridge.ble.littmann import is_first_generation
from hsbridge.ble.scan import Sighting, find
from hsbridge.options import BleProfile
from hsbridge.stream import Block, Emit, Event, Gap, LinkChange, SourceError

CONNECT_S = 20.0
DISCONNECT_S = 3.0
POLL_S = 0.25
CHECK_S = 2.0
MISFITS_BEFORE_RECONNECTING = 5
FREQUENT_GAPS = 5
FREQUENT_WITHIN_S = 60.0
# A paired stethoscope that turns this many connections in a row away has lost its key, as after a
# reset. A weak signal looks the same, and must not cost a good bond.
REJECTIONS_BEFORE_PAIRING = 3
STRONG_FROM_DBM = -80

_REFUSALS = ("authenticat", "authoriz", "encryption", "notpermitted", "not paired")

log = logging.getLogger(__name__)


class BleLink:
    """Finds a stethoscope and streams its sound, one connection at a time."""

    def __init__(self, profile: BleProfile, pin: str | None, adapter: str | None) -> None:
        self._profile, self._pin, self._adapter = profile, pin, adapter
        self._last_address: str | None = None
        self._rejections: Counter[str] = Counter()  # In a row, by address.

    def stream(self, emit: Emit, stop: threading.Event) -> None:
        async def find_and_listen() -> None:
            found = await find(self._profile, self._pin, self._adapter, self._last_address, stop)
            is_stale = self._rejections[found.device.address] >= REJECTIONS_BEFORE_PAIRING
            if is_stale and not stop.is_set():
                found = await self._renew_bond(found)
            if not stop.is_set():
                await self._listen(found, emit, stop)

        asyncio.run(find_and_listen())

    def check(self) -> str:
        return asyncio.run(self._check())

    def try_out(self, passkey: str | None = None) -> str:
        """Listen briefly, and pair if need be. Unlike `check`, it takes over an open link."""
        return asyncio.run(self._try_out(passkey))

    async def _check(self) -> str:
        found = await self._find()
        if found.rssi_dbm is None:  # Listening would end with a running kiosk's link being cut.
            return f"{found.label} is connected to this computer"
        return await self._sample(found)

    async def _try_out(self, passkey: str | None) -> str:
        for _ in range(REJECTIONS_BEFORE_PAIRING):
            found = await self._find()
            try:
                return await self._sample_or_pair(found, passkey)
            except SourceError:
                if not self._rejections[found.device.address]:
                    raise
        return await self._sample_or_pair(await self._forget_bond(found), passkey)

    async def _sample_or_pair(self, found: Sighting, passkey: str | None) -> str:
        try:
            return await self._sample(found)
        except SourceError as error:
            if error.code != "pairing_needed" or not isinstance(found.device.details, dict):
                raise
        from hsbridge.ble.pairing import pair

        found = await self._forget_bond(found)
        await pair(found, passkey)
        return await self._sample(found)

    async def _renew_bond(self, found: Sighting) -> Sighting:
        """Pair afresh with nobody at hand. If that fails, the next connection names the fault."""
        from hsbridge.ble.pairing import pair

        log.warning("%s no longer accepts its pairing: pairing again.", found.label)
        found = await self._forget_bond(found)
        with contextlib.suppress(SourceError):
            await pair(found, None)
        return found

    async def _forget_bond(self, found: Sighting) -> Sighting:
        """Remove any bond, and find the device again, since BlueZ drops it along with the bond."""
        from hsbridge.ble.pairing import forget_bond

        await forget_bond(found)
        address = found.device.address
        del self._rejections[address]
        return await find(self._profile, address, self._adapter, None, threading.Event())

    async def _find(self) -> Sighting:
        return await find(self._profile, self._pin, self._adapter, None, threading.Event())

    async def _sample(self, found: Sighting) -> str:
        """Listen for CHECK_S, and describe what arrives."""
        stop, events = threading.Event(), list[Event]()

        def collect(event: Event) -> None:
            if not events:
                asyncio.get_running_loop().call_later(CHECK_S, stop.set)
            events.append(event)

        await self._listen(found, collect, stop)
        blocks = [event for event in events if isinstance(event, Block)]
        if not blocks:
            raise SourceError(
                f"{found.label} connects but sends no sound: switch it off and on", "no_sound"
            )
        gaps = sum(isinstance(event, Gap) for event in events)
        rate_hz = sum(len(block.samples) for block in blocks) / CHECK_S
        signal = "" if found.rssi_dbm is None else f", signal {found.rssi_dbm} dBm"
        return (
            f"{found.label} sends sound: about {round(rate_hz, -2):.0f} samples a second of the "
            f"{self._profile.rate_hz} expected, {gaps} gaps{signal}"
        )

    async def _listen(self, found: Sighting, emit: Emit, stop: threading.Event) -> None:
        receiver = _Receiver(self._profile, found.label, emit)
        client = BleakClient(
            found.device,  # It names the adapter that found it.
            disconnected_callback=lambda _: receiver.disconnected(),
            timeout=CONNECT_S,
        )
        session = asyncio.create_task(self._subscribe(client, found, receiver))
        was_refused = False
        try:
            while not stop.is_set() and not session.done():
                await asyncio.wait([session], timeout=POLL_S)
            if session.done():
                session.result()
        except (BleakError, OSError, EOFError) as error:
            fault = _connection_fault(error, found)
            was_refused = fault.code == "pairing_needed"
            raise fault from error
        finally:
            self._count_rejection(found, receiver.was_dropped_in_silence or was_refused)
            receiver.ended.set()
            session.cancel()
            await asyncio.wait([session], timeout=DISCONNECT_S)
            with contextlib.suppress(BleakError, OSError, EOFError):
                await asyncio.wait_for(client.disconnect(), DISCONNECT_S)

    def _count_rejection(self, found: Sighting, was_rejected: bool) -> None:
        is_near = found.rssi_dbm is None or found.rssi_dbm >= STRONG_FROM_DBM
        if was_rejected and found.is_paired and is_near:
            self._rejections[found.device.address] += 1
        else:
            del self._rejections[found.device.address]

    async def _subscribe(self, client: BleakClient, found: Sighting, receiver: "_Receiver") -> None:
        await client.connect()
        receiver.ended.clear()  # BlueZ's failed first tries are reported as disconnections.
        service = client.services.get_service(self._profile.service_uuid)
        audio = service.get_characteristic(self._profile.audio_uuid) if service else None
        if audio is None:
            if is_first_generation([each.uuid for each in client.services]):
                raise SourceError(
                    f"{found.label} is a first-generation Eko, which is not supported: use a "
                    "Littmann CORE or a later Eko CORE, or export its recordings to a folder",
                    "eko_first_generation",
                )
            raise SourceError(
                f"{found.label} lacks the audio characteristic of a {self._profile.name}: "
                "check the pin and the profile's UUIDs",
                "wrong_device",
            )
        await client.start_notify(audio, lambda _, data: receiver.take(bytes(data)))
        self._last_address = found.device.address
        receiver.announce()
        await receiver.ended.wait()
        if receiver.error:
            raise receiver.error


class _Receiver:
    """Passes one connection's notifications on as events."""

    def __init__(self, profile: BleProfile, label: str, emit: Emit) -> None:
        self.ended = asyncio.Event()
        self.error: Exception | None = None
        self.was_dropped_in_silence = False  # The link came up, and fell before any notification.
        self._profile, self._label, self._emit = profile, label, emit
        self._decoder, self._arrivals = FrameDecoder(profile), ArrivalCheck()
        self._gap_times_s: deque[float] = deque(maxlen=FREQUENT_GAPS)
        self._misfits = 0
        self._announced = self._advising = self._notified = False

    def announce(self) -> None:
        """Report the connection once. Sound can come before the subscription is confirmed."""
        if not self._announced:
            self._announced = True
            self._emit(LinkChange("connected", self._label))

    def disconnected(self) -> None:
        self.was_dropped_in_silence = not self._notified
        self.ended.set()

    def take(self, notification: bytes) -> None:
        if self.ended.is_set():
            return
        self._notified, self.was_dropped_in_silence = True, False
        try:
            self._take(notification, time.monotonic())
        except Exception as error:  # bleak would log it and carry on, with the sound lost.
            self.error = error
            self.ended.set()

    def _take(self, notification: bytes, now_s: float) -> None:
        self.announce()
        fits = len(notification) == self._profile.notification_bytes
        self._misfits = 0 if fits else self._misfits + 1
        if self._misfits == MISFITS_BEFORE_RECONNECTING:
            raise SourceError(self._length_fault(len(notification)), "bad_notifications")
        if not (events := self._decoder.decode(notification)):
            return  # It was a copy.
        losses = self._arrivals.losses
        for event in self._arrivals.push(events, now_s):
            self._emit(event)
            if fits and isinstance(event, Gap):
                self._gap_times_s.append(now_s)
        if self._arrivals.losses > losses:
            self._decoder.forget_level()
        self._advise(now_s)

    def _advise(self, now_s: float) -> None:
        times_s = self._gap_times_s
        while times_s and now_s - times_s[0] > FREQUENT_WITHIN_S:
            times_s.popleft()
        if len(times_s) == FREQUENT_GAPS and not self._advising:
            self._advising = True
            advice = "keeps losing sound: bring it nearer, or use a USB Bluetooth dongle"
            self._emit(LinkChange("connected", f"{self._label} {advice}"))
        elif self._advising and not times_s:
            self._advising = False
            self._emit(LinkChange("connected", self._label))

    def _length_fault(self, length: int) -> str:
        expected = self._profile.notification_bytes
        cause = f"{self._label} sends notifications of {length} bytes, not {expected}"
        if length > expected:
            return f"{cause}: check the profile's notification_bytes"
        return (
            f"{cause}: the link needs an ATT MTU of {expected + 3}, so remove any ExchangeMTU "
            "from /etc/bluetooth/main.conf, or use another Bluetooth adapter"
        )


def _connection_fault(error: Exception, found: Sighting) -> SourceError:
    cause = str(error) or "it did not answer"
    if "requires BlueZ" in cause:
        return adapter_fault(error, None)
    if any(word in cause.lower() for word in _REFUSALS):
        address = found.device.address
        return SourceError(
            f"{found.label} refused access: pair it once, by choosing it in the touch page's "
            f"settings, or by running 'bluetoothctl' and typing 'scan on', 'pair {address}' and "
            f"'trust {address}'",
            "pairing_needed",
        )
    return SourceError(
        f"can't connect to {found.label} ({cause}): bring it nearer, or switch it off and on",
        "connect_failed",
    )

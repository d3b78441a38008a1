"""Stand-ins for NetworkManager, timedated, logind and UDisks, on a private system bus.

They follow those services' D-Bus references, and refuse a call with the wrong signature. As the
real ones do, NetworkManager gives a failure's reason only in a signal, and timesyncd moves the
clock forward to its stamp as it starts.
"""

import asyncio
import contextlib
import itertools
import threading
import time
from concurrent.futures import Future
from dataclasses import dataclass, field
from pathlib import Path

from dbus_fast import Message, MessageType, Variant, unpack_variants
from dbus_fast.aio import MessageBus

from tests.support.bus import private_bus

NM, NM_PATH = "org.freedesktop.NetworkManager", "/org/freedesktop/NetworkManager"
TIMEDATE, LOGIN, UDISKS = (f"org.freedesktop.{n}" for n in ("timedate1", "login1", "UDisks2"))
RADIO = f"{NM_PATH}/Devices/2"
RSN_FLAGS = {"open": 0, "wep": 0, "wpa-psk": 0x188, "sae": 0x488, "enterprise": 0x288}
METHODS = {  # The signatures of each one's arguments and answer.
    "org.freedesktop.DBus.Properties.GetAll": ("s", "a{sv}"),
    "org.freedesktop.DBus.Properties.Set": ("ssv", ""),
    "org.freedesktop.DBus.ObjectManager.GetManagedObjects": ("", "a{oa{sa{sv}}}"),
    f"{NM}.GetDevices": ("", "ao"),
    f"{NM}.ActivateConnection": ("ooo", "o"),
    f"{NM}.AddAndActivateConnection": ("a{sa{sv}}oo", "oo"),
    f"{NM}.Device.Wireless.RequestScan": ("a{sv}", ""),
    f"{NM}.Device.Wireless.GetAllAccessPoints": ("", "ao"),
    f"{NM}.Settings.ListConnections": ("", "ao"),
    f"{NM}.Settings.Connection.GetSettings": ("", "a{sa{sv}}"),
    f"{NM}.Settings.Connection.Delete": ("", ""),
    f"{TIMEDATE}.SetTime": ("xbb", ""),
    f"{TIMEDATE}.SetTimezone": ("sb", ""),
    f"{TIMEDATE}.SetNTP": ("bb", ""),
    f"{LOGIN}.Manager.PowerOff": ("b", ""),
    f"{UDISKS}.Filesystem.Mount": ("a{sv}", "s"),
    f"{UDISKS}.Filesystem.Unmount": ("a{sv}", ""),
}


@dataclass
class Router:
    ssid: bytes
    strength: int = 70
    security: str = "wpa-psk"
    password: str | None = "open sesame"
    hidden: bool = False
    gives_addresses: bool = True


@dataclass
class Volume:
    folder: Path
    drive: str = "stick"
    bus: str = "usb"
    size: int = 8 * 10**9
    mounted_at: list = field(default_factory=list)


class ErrorReply(Exception):
    """Its name and text."""


def _typed(**values):
    kinds = {bool: "b", int: "u", str: "s", bytes: "ay"}
    return {
        k: v if isinstance(v, Variant) else Variant(kinds[type(v)], v) for k, v in values.items()
    }


class Host:
    """A method such as `_SetTime` answers the D-Bus method of that name."""

    def __init__(self):
        self.routers, self.volumes, self.profiles = [], [], {}
        self.radio_on, self.joined, self.powered_off = True, None, False
        self.zone, self.ntp, self.synchronised, self.time_s = "UTC", True, False, time.time()
        self.denied = set()  # Methods that polkit refuses.
        self.has_drop_in = True  # systemd/timesyncd/hsagent.conf
        self.network_time_s = None  # What a time server would answer.
        self.asks_desktop = False  # For another password, in a dialog that nobody sees.
        self._numbers, self._scans, self._attempts = itertools.count(1), 0, {}
        self._ntp_stopping, self._stamp_s = False, 0

    def answer(self, message):
        if message.message_type != MessageType.METHOD_CALL:
            return None
        takes, gives = METHODS.get(f"{message.interface}.{message.member}", (None, None))
        try:
            if message.signature != takes:
                raise ErrorReply("org.freedesktop.DBus.Error.UnknownMethod", message.member)
            if message.member in self.denied:
                raise ErrorReply("org.freedesktop.DBus.Error.AccessDenied", "Permission denied")
            body = getattr(self, f"_{message.member}")(message.path, *message.body)
        except ErrorReply as error:
            return Message.new_error(message, *error.args)
        return Message.new_method_return(message, gives, body or [])

    def _signal(self, path, name, signature, *body):
        self.bus.send(Message.new_signal(path, *name.rsplit(".", 1), signature, [*body]))

    def _GetAll(self, path, interface):
        number = path.rpartition("/")[2]
        match interface.removeprefix(NM):
            case "":
                return [_typed(WirelessEnabled=self.radio_on)]
            case ".Device":
                state = 100 if self.joined else 30 if self.radio_on else 20
                reason = Variant("(uu)", [state, 0])
                return [
                    _typed(DeviceType=2 if path == RADIO else 1, State=state, StateReason=reason)
                ]
            case ".Device.Wireless":
                active = self._point(self.joined) if self.joined else "/"
                scan = Variant("x", self._scans)
                return [_typed(LastScan=scan, ActiveAccessPoint=Variant("o", active))]
            case ".AccessPoint":
                router = self.routers[int(number)]
                flags = {"Flags": int(router.security != "open"), "WpaFlags": 0}
                ssid, strength = (
                    b"" if router.hidden else router.ssid,
                    Variant("y", router.strength),
                )
                rsn = RSN_FLAGS[router.security]
                return [_typed(Ssid=ssid, Strength=strength, RsnFlags=rsn, **flags)]
            case ".Connection.Active":
                if state := next(self._attempts[path], None):
                    return [_typed(State=state)]
                raise ErrorReply("org.freedesktop.DBus.Error.UnknownMethod", "No such object")
        now = Variant("t", round(self.time_s * 1e6))
        synchronised = self.synchronised
        return [
            _typed(Timezone=self.zone, NTP=self.ntp, NTPSynchronized=synchronised, TimeUSec=now)
        ]

    def _Set(self, _path, _interface, name, value):
        assert name == "WirelessEnabled"
        self.radio_on = value.value

    def _point(self, router):
        return f"{NM_PATH}/AccessPoint/{self.routers.index(router)}"

    def _GetDevices(self, _):
        return [[f"{NM_PATH}/Devices/1", *([RADIO] if self.routers else [])]]

    def _RequestScan(self, *_):
        self._scans += 1

    def _GetAllAccessPoints(self, _):
        return [[self._point(router) for router in self.routers if self.radio_on]]

    def _ListConnections(self, _):
        return [list(self.profiles)]

    def _GetSettings(self, path):
        return [
            {name: part for name, part in self.profiles[path].items() if "security" not in name}
        ]

    def _Delete(self, path):
        del self.profiles[path]

    def _AddAndActivateConnection(self, _, settings, device, point):
        self.profiles[profile := f"{NM_PATH}/Settings/{next(self._numbers)}"] = settings
        return [profile, *self._ActivateConnection(NM_PATH, profile, device, point)]

    def _ActivateConnection(self, _, profile, device, _point):
        assert device == RADIO
        settings = unpack_variants(self.profiles[profile])
        wanted, key = settings["802-11-wireless"], settings.get("802-11-wireless-security", {})
        heard = [
            r for r in self.routers if r.ssid == wanted["ssid"] and r.hidden <= wanted["hidden"]
        ]
        offered = (key.get("key-mgmt", "open"), key.get("psk"))
        accepting = next((r for r in heard if (r.security, r.password) == offered), None)
        # Each state of the device, with its reason. Every secured attempt passes NEED_AUTH, 60.
        steps = [(110, 60), (30, 60)] if self.joined else []
        steps += [(40, 0), (50, 0), (60, 0), (40, 0), (50, 0)]
        self.joined, outcome = None, []
        if accepting and accepting.gives_addresses:
            self.joined, outcome = accepting, itertools.repeat(2)
            steps += [(70, 0), (100, 0)]
        elif accepting:
            steps += [(70, 0), (120, 5), (30, 0)]
        elif not heard:
            steps += [(120, 53), (30, 0)]
        elif self.asks_desktop:
            steps, outcome = [*steps, (60, 8)], itertools.repeat(1)
        else:
            steps += [(60, 8), (120, 7), (30, 0)]
        for (old, _), (new, reason) in itertools.pairwise([(30, 0), *steps]):
            self._signal(device, f"{NM}.Device.StateChanged", "uuu", new, old, reason)
        active = f"{NM_PATH}/ActiveConnection/{next(self._numbers)}"
        self._attempts[active] = itertools.chain([1], outcome)
        return [active]

    def _SetTimezone(self, _, zone, _interactive):
        self.zone = zone

    def _SetNTP(self, path, on, _interactive):
        def start_timesyncd():
            if not self.has_drop_in:
                self.time_s = max(self.time_s, self._stamp_s)
            self.time_s = self.network_time_s or self.time_s
            changed = "org.freedesktop.DBus.Properties.PropertiesChanged"
            self._signal(path, changed, "sa{sv}as", TIMEDATE, _typed(NTP=True), [])

        self.ntp, self._ntp_stopping = on, not on
        if on:  # timedated answers first.
            asyncio.get_running_loop().call_later(0.1, start_timesyncd)
        else:
            self._stamp_s = self.time_s

    def _SetTime(self, _, epoch_us, relative, _interactive):
        busy, self._ntp_stopping = self.ntp or self._ntp_stopping, False
        if busy:
            raise ErrorReply(f"{TIMEDATE}.AutomaticTimeSyncEnabled", "It is enabled")
        self.time_s = relative * self.time_s + epoch_us / 1e6

    def _PowerOff(self, *_):
        self.powered_off = True

    def _GetManagedObjects(self, root):
        objects = {}
        for number, volume in enumerate(self.volumes):
            drive = f"{root}/drives/{volume.drive}"
            places = Variant("aay", [f"{place}\0".encode() for place in volume.mounted_at])
            objects[drive] = {f"{UDISKS}.Drive": _typed(ConnectionBus=volume.bus)}
            objects[f"{root}/block_devices/{number}"] = {
                f"{UDISKS}.Block": _typed(
                    Drive=Variant("o", drive), Size=Variant("t", volume.size)
                ),
                f"{UDISKS}.Filesystem": _typed(MountPoints=places),
            }
        return [objects]

    def _Mount(self, path, _options):
        volume = self.volumes[int(path.rpartition("/")[2])]
        if volume.mounted_at:
            raise ErrorReply(f"{UDISKS}.Error.AlreadyMounted", "It is already mounted")
        volume.mounted_at = ["/media/hsagent/STICK"]
        return [str(volume.folder)]

    def _Unmount(self, path, _options):
        self.volumes[int(path.rpartition("/")[2])].mounted_at = []


@contextlib.contextmanager
def stand_in_host():
    """Yields the Host. Its `address` is the system bus of this process and its children."""
    host, started = Host(), Future()

    async def serve():
        bus = host.bus = await MessageBus(bus_address=host.address).connect()
        bus.add_message_handler(host.answer)
        for name in (NM, TIMEDATE, LOGIN, UDISKS):
            await bus.request_name(name)
        started.set_result((asyncio.get_running_loop(), bus))
        await bus.wait_for_disconnect()

    with private_bus() as host.address:
        thread = threading.Thread(target=asyncio.run, args=(serve(),), daemon=True)
        thread.start()
        loop, bus = started.result(90)
        try:
            yield host
        finally:
            loop.call_soon_threadsafe(bus.disconnect)
            thread.join()

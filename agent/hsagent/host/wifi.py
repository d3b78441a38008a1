"""Lists, joins and forgets Wi-Fi networks through NetworkManager, which keeps the passwords."""

import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal

from hsagent.host.bus import HostError, Service, variant

_NM = "org.freedesktop.NetworkManager"
_PATH = "/org/freedesktop/NetworkManager"
_WIRELESS = f"{_NM}.Device.Wireless"
_PROFILE = f"{_NM}.Settings.Connection"

# NetworkManager's own numbers.
_WIFI_DEVICE = 2
_UNAVAILABLE, _NEED_AUTH, _DEVICE_ACTIVATED, _FAILED = 20, 60, 100, 120
_ACTIVATED, _DEACTIVATED = 2, 4
_PRIVACY, _PSK, _SAE, _OWE = 0x1, 0x100, 0x400, 0x800
_NO_SECRETS, _SUPPLICANT_DISCONNECTED, _SSID_NOT_FOUND = 7, 8, 53

# By the state that the device enters, and its reason.
_FAULTS = {
    # The router broke off the handshake. NetworkManager may now wait minutes for another password.
    (_NEED_AUTH, _SUPPLICANT_DISCONNECTED): "wifi_password",
    (_FAILED, _NO_SECRETS): "wifi_password",
    (_FAILED, _SSID_NOT_FOUND): "wifi_not_found",
}

_SCAN_S = 10.0
_JOIN_S = 60.0

# As NetworkManager's key-mgmt names them. WEP and networks with user names are unsupported.
Security = Literal["open", "owe", "wpa-psk", "sae", "unsupported"]


@dataclass(frozen=True)
class Network:
    """A Wi-Fi network in range."""

    name: str
    strength_percent: int
    security: Security
    connected: bool
    saved: bool


def networks() -> list[Network]:
    """The networks in range: the connected one, then the strongest. Switches the radio on."""
    with Service(_NM) as nm:
        device = _radio(nm)
        _scan(nm, device)
        saved = _profiles(nm).values()
        active = None
        if nm.properties(device, f"{_NM}.Device")["State"] == _DEVICE_ACTIVATED:
            active = nm.properties(device, _WIRELESS)["ActiveAccessPoint"]
        found = [
            Network(
                _name(ap["Ssid"]),
                ap["Strength"],
                _security(ap),
                path == active,
                ap["Ssid"] in saved,
            )
            for path, ap in _access_points(nm, device).items()
        ]
    by_name: dict[str, Network] = {}
    for network in sorted(found, key=lambda n: (not n.connected, -n.strength_percent)):
        by_name.setdefault(network.name, network)
    return list(by_name.values())


def join(name: str, password: str) -> None:
    """Join a network, and save it if that works. A name not in range is tried as a hidden one."""
    with Service(_NM) as nm:
        device = _radio(nm)
        seen = [ap for ap in _access_points(nm, device).values() if _name(ap["Ssid"]) == name]
        ssid = seen[0]["Ssid"] if seen else name.encode()
        if not 1 <= len(ssid) <= 32:
            raise HostError("wifi_name")
        security = _security(seen[0]) if seen else "wpa-psk" if password else "open"
        earlier = [path for path, its in _profiles(nm).items() if its == ssid]
        changes = nm.subscribe(device, f"{_NM}.Device.StateChanged")
        if earlier and not password:
            (active,) = nm.call(_PATH, f"{_NM}.ActivateConnection", "ooo", earlier[0], device, "/")
            return _await_activation(nm, active, changes)
        settings = _profile(name, ssid, security, password, hidden=not seen)
        method = f"{_NM}.AddAndActivateConnection"
        profile, active = nm.call(_PATH, method, "a{sa{sv}}oo", settings, device, "/")
        try:
            _await_activation(nm, active, changes)
        except HostError:
            nm.call(profile, f"{_PROFILE}.Delete")
            raise
        # Only now, so that a mistyped password never costs the one that worked.
        for path in earlier:
            nm.call(path, f"{_PROFILE}.Delete")


def forget(name: str) -> None:
    with Service(_NM) as nm:
        for path, ssid in _profiles(nm).items():
            if _name(ssid) == name:
                nm.call(path, f"{_PROFILE}.Delete")


def _radio(nm: Service) -> str:
    for device in nm.call(_PATH, f"{_NM}.GetDevices")[0]:
        if nm.properties(device, f"{_NM}.Device")["DeviceType"] == _WIFI_DEVICE:
            break
    else:
        raise HostError("wifi_missing")
    if not nm.properties(_PATH, _NM)["WirelessEnabled"]:
        nm.set(_PATH, _NM, "WirelessEnabled", "b", True)
        nm.wait(lambda: nm.properties(device, f"{_NM}.Device")["State"] > _UNAVAILABLE, _SCAN_S)
    return device


def _scan(nm: Service, device: str) -> None:
    last = nm.properties(device, _WIRELESS)["LastScan"]
    try:
        nm.call(device, f"{_WIRELESS}.RequestScan", "a{sv}", {})
    except HostError as error:
        # It refuses while it is scanning or connecting, and its last list will do.
        if error.code != "service_failed":
            raise
    else:
        nm.wait(lambda: nm.properties(device, _WIRELESS)["LastScan"] != last, _SCAN_S)


def _access_points(nm: Service, device: str) -> dict[str, dict[str, Any]]:
    points = {}
    for path in nm.call(device, f"{_WIRELESS}.GetAllAccessPoints")[0]:
        with suppress(HostError):  # It has gone out of range since the list was made.
            points[path] = nm.properties(path, f"{_NM}.AccessPoint")
    return {path: ap for path, ap in points.items() if _name(ap["Ssid"])}


def _profiles(nm: Service) -> dict[str, bytes]:
    """The SSID of each saved Wi-Fi profile."""
    ssids = {}
    for path in nm.call(f"{_PATH}/Settings", f"{_NM}.Settings.ListConnections")[0]:
        with suppress(HostError, KeyError):  # Another user's, or not for Wi-Fi.
            ssids[path] = nm.call(path, f"{_PROFILE}.GetSettings")[0]["802-11-wireless"]["ssid"]
    return ssids


def _profile(
    name: str, ssid: bytes, security: Security, password: str, *, hidden: bool
) -> dict[str, dict[str, Any]]:
    if security == "unsupported":
        raise HostError("wifi_unsupported")
    is_psk = 8 <= len(password.encode()) <= 63 or re.fullmatch(r"[0-9a-fA-F]{64}", password)
    if (security == "wpa-psk" and not is_psk) or (security == "sae" and not password):
        raise HostError("wifi_password_length")
    settings = {
        "connection": {
            "id": variant("s", name),
            "type": variant("s", "802-11-wireless"),
            "autoconnect-retries": variant("i", 0),  # For ever: the router loses power too.
        },
        "802-11-wireless": {"ssid": variant("ay", ssid), "hidden": variant("b", hidden)},
    }
    if security != "open":
        secret = {} if security == "owe" else {"psk": variant("s", password)}
        settings["802-11-wireless-security"] = {"key-mgmt": variant("s", security), **secret}
    return settings


def _await_activation(nm: Service, active: str, changes: list[list[Any]]) -> None:
    """Wait until the attempt `active` is connected, or raise HostError with the cause.

    `changes` are the device's StateChanged signals. Only they tell the cause: NetworkManager clears
    its StateReason property within milliseconds.
    """

    def state() -> int:
        try:
            return nm.properties(active, f"{_NM}.Connection.Active")["State"]
        except HostError:  # A failed attempt is taken off the bus.
            return _DEACTIVATED

    def fault() -> str | None:
        # The first counts, since the device goes on to try its other saved networks.
        for new, _old, reason in changes:
            if new == _FAILED or (new, reason) in _FAULTS:
                return _FAULTS.get((new, reason), "wifi_failed")
        return None

    nm.wait(lambda: state() in (_ACTIVATED, _DEACTIVATED) or fault(), _JOIN_S)
    if state() != _ACTIVATED:
        raise HostError(fault() or "wifi_failed")


def _name(ssid: bytes) -> str:
    """An SSID as printable text. It can be any bytes, chosen by anyone nearby."""
    return "".join(filter(str.isprintable, ssid.decode(errors="replace")))


def _security(access_point: dict[str, Any]) -> Security:
    flags = access_point["WpaFlags"] | access_point["RsnFlags"]
    if flags & _PSK:
        return "wpa-psk"
    if flags & _SAE:
        return "sae"
    if flags & _OWE:
        return "owe"
    return "unsupported" if access_point["Flags"] & _PRIVACY else "open"

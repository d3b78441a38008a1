"""Wi-Fi, the clock and USB sticks, against stand-in services on a private bus."""

import os
import shlex
import subprocess
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path

import pytest

from hsagent.host import bus, clock, power, wifi
from hsagent.host.bus import HostError
from hsagent.host.usb import usb_stick
from tests.support.bus import private_bus
from tests.support.host import Router, Volume, stand_in_host


@pytest.fixture
def host(monkeypatch):
    monkeypatch.setattr(bus, "_POLL_S", 0.001)
    with stand_in_host() as host:
        yield host


def epoch_s(year):
    return datetime(year, 1, 1, tzinfo=UTC).timestamp()


@contextmanager
def refused(code):
    with pytest.raises(HostError) as caught:
        yield
    assert caught.value.code == code


def test_each_network_is_listed_once_with_the_joined_one_first(host):
    host.radio_on = False
    host.routers += [
        Router(b"Clinic", 30),
        Router(b"Market", 60, "open", None),
        Router(b"Market", 90, "open", None),
        Router(b"Caf\xe9\x1b", 50, "sae"),
        Router(b"Old", 20, "wep"),
        Router(b"Ministry", 10, "enterprise"),
        Router(b"Secret", hidden=True),
    ]
    wifi.join("Clinic", "open sesame")
    assert wifi.networks() == [
        wifi.Network("Clinic", 30, "wpa-psk", connected=True, saved=True),
        wifi.Network("Market", 90, "open", False, False),
        wifi.Network("Caf\ufffd", 50, "sae", False, False),
        wifi.Network("Old", 20, "unsupported", False, False),
        wifi.Network("Ministry", 10, "unsupported", False, False),
    ]


@pytest.mark.parametrize(
    ("router", "name"),
    [
        (Router(b"Market", security="open", password=None), "Market"),
        (Router(b"Caf\xe9", security="sae", password="short"), "Caf\ufffd"),
        (Router("Clínica; $(x)".encode(), hidden=True, password=' "a\\b" $c '), "Clínica; $(x)"),
    ],
)
def test_a_network_is_joined_joined_again_without_its_password_and_forgotten(host, router, name):
    host.routers.append(router)
    for password in (router.password or "", ""):
        host.joined = None
        wifi.join(name, password)
        assert (host.joined, len(host.profiles)) == (router, 1)
    wifi.forget(name)
    assert host.profiles == {}


@pytest.mark.parametrize(
    ("name", "password", "code"),
    [
        ("Clinic", "not the one", "wifi_password"),
        ("Clinic", "short", "wifi_password_length"),
        ("Elsewhere", "open sesame", "wifi_not_found"),
        ("Broken", "open sesame", "wifi_failed"),
        ("Ministry", "open sesame", "wifi_unsupported"),
        ("", "", "wifi_name"),
    ],
)
def test_a_failure_to_join_says_why_and_keeps_what_worked(host, name, password, code):
    host.routers += [Router(b"Clinic"), Router(b"Ministry", security="enterprise")]
    host.routers.append(Router(b"Broken", gives_addresses=False))
    wifi.join("Clinic", "open sesame")
    before = dict(host.profiles)
    with refused(code):
        wifi.join(name, password)
    assert host.profiles == before


@pytest.mark.parametrize("asks_desktop", [False, True])
def test_a_wrong_password_is_named_whether_typed_or_saved(host, monkeypatch, asks_desktop):
    monkeypatch.setattr(wifi, "_JOIN_S", 3600)  # The answer must not wait for the limit.
    host.routers.append(Router(b"Clinic"))
    wifi.join("Clinic", "open sesame")
    host.routers[0].password, host.asks_desktop = "changed since", asks_desktop
    for password in ("", "not the one"):
        with refused("wifi_password"):
            wifi.join("Clinic", password)


def test_a_new_password_replaces_the_old_one(host):
    host.routers.append(Router(b"Clinic"))
    for password in ("open sesame", "changed since"):
        host.routers[0].password = password
        wifi.join("Clinic", password)
    (profile,) = host.profiles.values()
    assert profile["802-11-wireless-security"]["psk"].value == "changed since"


def test_a_missing_radio_right_service_or_bus_is_named(host, monkeypatch, tmp_path):
    with refused("wifi_missing"):
        wifi.networks()
    host.denied.add("PowerOff")
    with refused("not_allowed"):
        power.power_off()
    with private_bus(), refused("service_missing"):
        wifi.networks()
    with monkeypatch.context() as patch, refused("service_missing"):
        patch.setenv("DBUS_SYSTEM_BUS_ADDRESS", f"unix:path={tmp_path}/none")
        wifi.networks()


@pytest.mark.parametrize("year_before", [2026, 2031])
@pytest.mark.parametrize("ntp", [True, False])
def test_the_time_is_set_in_its_zone_and_network_time_stays_as_it_was(host, ntp, year_before):
    host.ntp, host.time_s = ntp, epoch_s(year_before)
    clock.set_clock("Asia/Kolkata", datetime(2027, 3, 1, 9, 30))
    read = clock.read_clock()
    assert datetime.fromtimestamp(read.epoch_s, UTC) == datetime(2027, 3, 1, 4, 0, tzinfo=UTC)
    assert (read.zone, "Africa/Nairobi" in read.zones, host.ntp) == ("Asia/Kolkata", True, ntp)


@pytest.mark.parametrize("cause", [{"has_drop_in": False}, {"network_time_s": epoch_s(2031)}])
def test_a_time_that_the_time_service_undoes_is_not_called_saved(host, cause):
    vars(host).update(cause, time_s=epoch_s(2031))
    with refused("clock_not_kept"):
        clock.set_clock("UTC", datetime(2027, 1, 1))
    assert (host.time_s, host.ntp) == (epoch_s(2031), True)


def test_a_synchronised_clock_takes_only_a_time_that_agrees_with_it(host):
    host.synchronised, host.time_s = True, epoch_s(2031) + 50
    with refused("clock_not_kept"):
        clock.set_clock("Asia/Kolkata", datetime(2031, 1, 1))
    assert (host.time_s, host.zone) == (epoch_s(2031) + 50, "UTC")
    clock.set_clock("Asia/Kolkata", datetime(2031, 1, 1, 5, 30))
    assert host.zone == "Asia/Kolkata"


@pytest.mark.parametrize("has_booted", [False, True])
def test_the_drop_in_renews_timesyncds_stamp_except_at_boot(tmp_path, has_booted):
    stamp, systemctl = tmp_path / "clock", tmp_path / "systemctl"
    stamp.touch()
    os.utime(stamp, (epoch_s(2099), epoch_s(2099)))
    systemctl.write_text(f"#!/bin/sh\nexit {0 if has_booted else 3}\n")
    systemctl.chmod(0o755)
    drop_in = (Path(__file__).parents[3] / "systemd/timesyncd/hsagent.conf").read_text()
    line = drop_in.partition("ExecStartPre=-+")[2]
    command = shlex.split(line.replace("/var/lib/systemd/timesync", str(tmp_path)))
    subprocess.run(command, env={"PATH": f"{tmp_path}:{os.environ['PATH']}"}, check=True)
    assert (stamp.stat().st_mtime < epoch_s(2099)) == has_booted


def test_a_time_that_is_not_set_leaves_the_clock_and_network_time_alone(host):
    before = host.time_s
    clock.set_clock("Africa/Nairobi", None)
    for zone, year in [("Mars/Olympus", 2027), ("UTC", 1970)]:
        with refused("bad_date"):
            clock.set_clock(zone, datetime(year, 1, 1))
    host.denied.add("SetTime")
    with refused("not_allowed"):
        clock.set_clock("Africa/Nairobi", datetime(2027, 1, 1))
    assert (host.time_s, host.zone, host.ntp) == (before, "Africa/Nairobi", True)


def test_the_stick_is_told_from_the_boards_own_disks_and_is_always_unmounted(host, tmp_path):
    host.volumes += [
        Volume(tmp_path / "card", "card", bus="sdio"),
        Volume(tmp_path / "root", "ssd", mounted_at=["/"]),
        Volume(tmp_path / "spare", "ssd", size=10**12),
    ]
    with refused("usb_missing"), usb_stick():
        pass
    data = Volume(tmp_path / "data", mounted_at=["/media/pi/DATA"])
    host.volumes += [Volume(tmp_path / "efi", size=10**8), data]
    with pytest.raises(KeyError), usb_stick() as folder:
        assert (folder, data.mounted_at) == (data.folder, ["/media/hsagent/STICK"])
        raise KeyError
    assert [volume.mounted_at for volume in host.volumes] == [[], ["/"], [], [], []]
    host.volumes.append(Volume(tmp_path / "other", "other"))
    with refused("usb_several"), usb_stick():
        pass

"""The real bleak client against Bumble peripherals, and through its BlueZ backend."""

import struct
import sys

import numpy as np
import pytest
import soundfile
from bleak.exc import BleakBluetoothNotAvailableError as Unavailable
from bleak.exc import BleakBluetoothNotAvailableReason as Reason
from bleak.exc import BleakDBusError

from hsbridge import adpcm
from hsbridge.ble import scan
from hsbridge.options import SourceOptions
from hsbridge.simulator import simulate
from hsbridge.sources import open_source
from hsbridge.stream import Block, Gap, SourceError
from tests.bridge.listening import Heard, listening
from tests.support.bluez import bluez
from tests.support.mosquitto import wait_until
from tests.support.radio import virtual_radio
from tests.support.stethoscope import VirtualStethoscope, littmann_notifications

SOUND = simulate(11.2).samples
NOTIFICATIONS = littmann_notifications(SOUND)
OURS, NEIGHBOURS = "C0:00:00:00:00:01", "C0:00:00:00:00:02"


@pytest.fixture(params=[virtual_radio, bluez])
def in_range(request):
    return request.param


def littmann(**options):
    return open_source("littmann", SourceOptions(**{"quiet_s": 60, **options}))


def stethoscope(notifications=NOTIFICATIONS, **options):
    return VirtualStethoscope(notifications, **{"speed": 30, **options})


def test_sound_arrives_exactly_and_nothing_is_written(in_range):
    device = stethoscope(name="3M LITTMANN Core")
    with in_range(device), listening(littmann()) as heard:
        heard.wait_for_samples(len(SOUND))
    np.testing.assert_array_equal(heard.samples, adpcm.round_trip(SOUND))
    assert heard.states == ["searching", "connected"]
    assert heard.details("connected") == [f"3M LITTMANN Core ({OURS})"]
    assert heard.gaps == device.writes == []


def test_the_reference_stream_survives_the_radio(in_range, shared_data):
    expected, _ = soundfile.read(shared_data / "littmann/decoded.wav", dtype="float32")
    device = stethoscope((shared_data / "littmann/stream.bin").read_bytes())
    with in_range(device), listening(littmann()) as heard:
        heard.wait_for_samples(len(expected))
    np.testing.assert_array_equal(heard.samples, expected)


def test_a_disconnection_is_a_gap_and_the_stream_resumes(in_range):
    device = stethoscope(disconnect_after=40)
    with in_range(device), listening(littmann()) as heard:
        heard.wait_for_samples(len(SOUND))
    assert heard.states == ["searching", "connected", "disconnected", "connected"]
    (gap,) = heard.gaps
    assert len(Heard(heard[: heard.index(gap)]).samples) == 40 * 448


def test_the_watchdog_restarts_a_link_that_goes_quiet(in_range):
    device = stethoscope(stall_after=10)
    with in_range(device), listening(littmann(quiet_s=1)) as heard:
        wait_until(device.finished.is_set)
    assert heard.details("disconnected")[0] == "no sound for 1 s: reconnecting"
    assert device.connections >= 2
    assert heard.gaps


def test_a_loss_that_the_counter_hides_is_found_by_the_clock(in_range):
    device = stethoscope([*NOTIFICATIONS[:4], *[None] * 8, *NOTIFICATIONS[12:]], speed=1)
    with in_range(device), listening(littmann()) as heard:
        gap = wait_until(lambda: heard.gaps)[0]
    assert gap.cause == "late notifications"
    assert len(Heard(heard[: heard.index(gap)]).samples) <= 4 * 448


def test_frequent_losses_bring_advice(in_range):
    device = stethoscope([None if n % 10 == 5 else each for n, each in enumerate(NOTIFICATIONS)])
    with in_range(device), listening(littmann()) as heard:
        heard.wait_for_samples(90 * 448)
    assert heard.gaps == [Gap("lost notifications", pytest.approx(0.112))] * 10
    assert ["dongle" in detail for detail in heard.details("connected")] == [False, True]


def test_notifications_that_each_arrive_twice_are_heard_once(in_range):
    device = stethoscope([each for each in NOTIFICATIONS for _ in range(2)], speed=60)
    with in_range(device), listening(littmann()) as heard:
        heard.wait_for_samples(len(SOUND))
    np.testing.assert_array_equal(heard.samples, adpcm.round_trip(SOUND))
    assert (heard.gaps, heard.states) == ([], ["searching", "connected"])


def test_a_small_mtu_is_named_and_gives_no_sound(in_range):
    with in_range(stethoscope(mtu=185)), listening(littmann()) as heard:
        fault = heard.wait_for("fault")
    assert "182 bytes, not 238" in fault
    assert "MTU of 241" in fault
    assert not heard.of(Block)


def test_refused_access_says_how_to_pair(in_range):
    with in_range(stethoscope(needs_pairing=True)), pytest.raises(SourceError) as raised:
        littmann().check()
    assert f"'pair {OURS}'" in str(raised.value)
    assert raised.value.code == "pairing_needed"


def test_it_keeps_searching_until_the_stethoscope_is_switched_on(in_range, short_scan):
    with in_range(stethoscope(name="Earbuds", address=NEIGHBOURS)) as radio:
        with listening(littmann()) as heard:
            assert heard.wait_for("fault").startswith("no Littmann CORE is in range")
            radio.switch_on(stethoscope())
            heard.wait_for_samples(448)
        assert heard.states == ["searching", "fault", "connected"]


@pytest.mark.parametrize("pin", [OURS.lower(), OURS.replace(":", "-"), "littmann core 1234"])
def test_a_pinned_kiosk_never_takes_a_neighbours(in_range, short_scan, pin):
    neighbours = stethoscope(name="Littmann CORE 12345", address=NEIGHBOURS)
    with in_range(neighbours) as radio, listening(littmann(pin=pin)) as heard:
        assert f"pinned stethoscope {pin} is not in range" in heard.wait_for("fault")
        radio.switch_on(stethoscope())
        assert OURS in heard.wait_for("connected")
    assert neighbours.connections == 0


def test_an_unpinned_kiosk_does_not_guess_between_two(in_range, monkeypatch):
    monkeypatch.setattr(scan, "LINGER_S", 1.5)
    with (
        in_range(stethoscope(), stethoscope(address=NEIGHBOURS)),
        pytest.raises(SourceError, match=f"{OURS}.*{NEIGHBOURS}.*pin one"),
    ):
        littmann().check()


def test_an_unpinned_kiosk_returns_to_the_stethoscope_it_had(in_range):
    ours, neighbours = stethoscope(speed=1), stethoscope(address=NEIGHBOURS)
    with in_range(ours) as radio, listening(littmann()) as heard:
        heard.wait_for_samples(448)
        radio.switch_on(neighbours)
        ours.disconnect()
        wait_until(lambda: len(heard.details("connected")) == 2)
    assert (ours.connections, neighbours.connections) == (2, 0)


def test_a_link_left_open_by_a_killed_agent_is_taken_over(in_range):
    with in_range(stethoscope()) as radio:
        radio.run(radio.connect(OURS))
        assert littmann(pin=OURS).check().endswith("is connected to this computer")
        with listening(littmann(pin=OURS)) as heard:
            heard.wait_for_samples(len(SOUND))
    assert heard.states == ["searching", "connected"]


def test_check_listens_to_the_stethoscope(in_range):
    with in_range(stethoscope()):
        assert f"({OURS}) sends sound" in littmann().check()
    with in_range(stethoscope([])), pytest.raises(SourceError, match="sends no sound"):
        littmann().check()


def test_a_pinned_device_of_another_kind_is_named(in_range):
    other = stethoscope(name="Lamp\x1b[2J", service_uuid="180f")
    with in_range(other), pytest.raises(SourceError, match=r"^Lamp\[2J .* lacks the audio"):
        littmann(pin=OURS).check()


@pytest.mark.parametrize(
    ("error", "advice"),
    [
        (FileNotFoundError(2, "no system bus"), "no Bluetooth adapter"),
        (BleakDBusError("org.freedesktop.DBus.Error.ServiceUnknown", []), "start bluetooth"),
        (Unavailable("", Reason.NO_BLUETOOTH), "no Bluetooth adapter"),
        (Unavailable("", Reason.POWERED_OFF), "power on"),
        (Unavailable("", Reason.DENIED_BY_SYSTEM), "'bluetooth' group"),
        (BleakDBusError("org.bluez.Error.InProgress", []), "busy"),
    ],
)
def test_adapter_faults_say_what_to_do(error, advice):
    with virtual_radio() as radio, pytest.raises(SourceError, match=advice):
        radio.fault = error
        littmann().check()


@pytest.mark.skipif(sys.platform != "linux", reason="BlueZ is Linux's")
def test_bleaks_own_backend_with_no_system_bus(tmp_path, monkeypatch):
    monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", f"unix:path={tmp_path}/absent")
    with listening(littmann()) as heard:
        assert heard.wait_for("fault").startswith("no Bluetooth adapter")


def test_a_profile_carries_sound_and_ecg_from_a_nameless_device(in_range):
    uuids = {
        "service_uuid": "6e400001-b5a3-f393-e0a9-e50e24dcca9e",
        "audio_uuid": "6e400003-b5a3-f393-e0a9-e50e24dcca9e",
    }
    profile = {
        "name": "ESP32",
        "rate_hz": 1000,
        "channels": ["ecg", "pcg"],
        "notification_bytes": 242,
        "header_bytes": 2,
        "counter_bits": 16,
        **uuids,
    }
    counts = np.random.default_rng(0).integers(-3000, 3000, (10, 60, 2)).astype("<i2")
    counts[0, 7, 0] = -32768
    sent = [struct.pack("<H", (65533 + n) % 65536) + counts[n].tobytes() for n in range(10)]
    sent[5] = None
    device = stethoscope(sent, name=None, **uuids)
    source = open_source("ble", SourceOptions(ble=profile, quiet_s=60))
    with in_range(device), listening(source) as heard:
        heard.wait_for_samples(9 * 60)
    ecg, sound = np.delete(counts, 5, axis=0).reshape(-1, 2).T
    np.testing.assert_array_equal(heard.samples * 32768, sound)
    np.testing.assert_allclose(heard.ecg_mv, np.where(ecg == -32768, np.nan, ecg / 1000), 1e-6)
    assert heard.gaps == [Gap("lost notifications", pytest.approx(0.06))]

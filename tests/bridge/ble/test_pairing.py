"""Listing stethoscopes and trying one out, as the touch page does, through bleak and BlueZ."""

import pytest

from hsbridge.ble.littmann import FIRST_GENERATION_SERVICE
from hsbridge.options import SourceOptions
from hsbridge.simulator import simulate
from hsbridge.sources import open_source
from hsbridge.stream import SourceError
from hsbridge.survey import stethoscopes, try_out
from tests.bridge.listening import listening
from tests.support.bluez import DEVICE, bluez
from tests.support.mosquitto import wait_until
from tests.support.stethoscope import VirtualStethoscope, littmann_notifications

NOTIFICATIONS = littmann_notifications(simulate(10).samples)
OURS, SECOND, THIRD = (f"C0:00:00:00:00:0{n}" for n in (1, 2, 3))


def attempt(passkey=None):
    try:
        return try_out("littmann", OURS, SourceOptions(), passkey)
    except SourceError as error:
        return error.code


def first_generation(**options):
    return VirtualStethoscope([], name="Eko CORE", service_uuid=FIRST_GENERATION_SERVICE, **options)


def test_the_list_is_nearest_first_and_marks_what_cannot_be_used(short_scan):
    with bluez(
        VirtualStethoscope([], rssi_dbm=-80),
        VirtualStethoscope([], name="Eko CORE 77", address=SECOND, rssi_dbm=-40),
        first_generation(address=THIRD, rssi_dbm=-60, advertises_service=True),
        VirtualStethoscope([], name="Earbuds", address="C0:00:00:00:00:04"),
    ):
        found = [each for each in stethoscopes(SourceOptions()) if each.device != "audio"]
    assert [(each.device, each.pin, each.name, each.rssi_dbm, each.code) for each in found] == [
        ("littmann", SECOND, "Eko CORE 77", -40, ""),
        (None, THIRD, "Eko CORE", -60, "eko_first_generation"),
        ("littmann", OURS, "Littmann CORE 1234", -80, ""),
    ]


def test_a_device_that_does_not_ask_is_not_paired():
    with bluez(VirtualStethoscope(NOTIFICATIONS)) as stack:
        assert "sends sound" in attempt()
    assert not stack.bonds


def test_a_device_that_asks_is_paired_trusted_and_never_written_to():
    device = VirtualStethoscope(NOTIFICATIONS, needs_pairing=True)
    with bluez(device) as stack:
        with listening(open_source("littmann", SourceOptions(pin=OURS))) as heard:
            heard.wait_for("fault")
        assert heard[-1].code == "pairing_needed"
        assert "sends sound" in attempt()
        state = stack.objects[f"/org/bluez/hci0/dev_{OURS.replace(':', '_')}"][DEVICE]
    assert (state["Paired"], state["Trusted"], state["Connected"]) == (True, True, False)
    assert device.writes == []


@pytest.mark.parametrize("has_cached_services", [False, True])
@pytest.mark.parametrize("needs_pairing", [False, True])
def test_a_running_kiosk_takes_back_a_stethoscope_that_was_reset(
    needs_pairing, has_cached_services
):
    device = VirtualStethoscope(
        NOTIFICATIONS, needs_pairing=needs_pairing, refuses_pairing=not needs_pairing
    )
    with bluez(device) as stack:
        stack.bonds, stack.has_cached_services = {OURS}, has_cached_services
        with listening(open_source("littmann", SourceOptions(pin=OURS))) as heard:
            heard.wait_for_samples(448)
    assert (device.is_bonded, device.writes) == (needs_pairing, [])


def test_a_reset_stethoscope_with_a_passkey_is_sent_to_the_settings():
    with bluez(VirtualStethoscope(NOTIFICATIONS, needs_pairing=True, passkey=1234)) as stack:
        stack.bonds.add(OURS)
        with listening(open_source("littmann", SourceOptions(pin=OURS))) as heard:
            wait_until(lambda: heard and heard[-1].code == "pairing_needed")


@pytest.mark.parametrize("passkey", [None, 1234])
def test_choosing_a_stethoscope_that_was_reset_pairs_it_again(passkey):
    with bluez(VirtualStethoscope(NOTIFICATIONS, needs_pairing=True, passkey=passkey)) as stack:
        stack.bonds.add(OURS)
        assert "sends sound" in attempt(passkey and str(passkey))


def test_drops_at_the_edge_of_range_do_not_cost_the_bond():
    device = VirtualStethoscope(NOTIFICATIONS, rssi_dbm=-90)
    with bluez(device) as stack:
        stack.bonds.add(OURS)
        with listening(open_source("littmann", SourceOptions(pin=OURS))) as heard:
            wait_until(lambda: device.connections > 4)
    assert stack.bonds == {OURS}
    assert "bring it nearer" in heard.details("fault")[0]


def test_drops_after_sound_do_not_cost_the_bond():
    device = VirtualStethoscope(NOTIFICATIONS)
    with bluez(device) as stack:
        stack.bonds, device.is_bonded = {OURS}, True
        with listening(open_source("littmann", SourceOptions(pin=OURS))) as heard:
            for count in range(1, 6):
                wait_until(lambda count=count: len(heard.details("connected")) >= count)
                heard.wait_for_samples(len(heard.samples) + 1)
                device.disconnect()
    assert "RemoveDevice" not in dict(stack.calls)


def test_a_passkey_is_asked_for_and_must_be_right():
    with bluez(VirtualStethoscope(NOTIFICATIONS, needs_pairing=True, passkey=1234)):
        assert attempt() == attempt("12e4") == "passkey_needed"
        assert attempt("999999") == "pairing_failed"
        assert "sends sound" in attempt("001234")


def test_a_refused_pairing_is_named():
    with bluez(VirtualStethoscope([], needs_pairing=True, refuses_pairing=True)) as stack:
        assert attempt() == "pairing_failed"
    assert not stack.bonds


@pytest.mark.parametrize("advertises_service", [False, True])
def test_a_first_generation_eko_is_named(advertises_service):
    with (
        bluez(first_generation(advertises_service=advertises_service)),
        pytest.raises(SourceError, match="first-generation Eko, which is not supported") as raised,
    ):
        open_source("littmann").check()
    assert raised.value.code == "eko_first_generation"


def test_a_first_generation_eko_nearby_does_not_stand_in_the_way():
    old = first_generation(address=SECOND, advertises_service=True)
    with bluez(old, VirtualStethoscope(NOTIFICATIONS)):
        assert OURS in open_source("littmann").check()
    assert old.connections == 0

"""Which adapter bleak's BlueZ backend is given, and what is said when there is none to give."""

import asyncio

import pytest
from pydantic import ValidationError

from hsbridge.ble import adapters
from hsbridge.ble.scan import scan
from hsbridge.options import SourceOptions
from hsbridge.sources import open_source
from hsbridge.stream import SourceError
from tests.bridge.listening import listening
from tests.support.bluez import VirtualAdapter, bluez
from tests.support.stethoscope import VirtualStethoscope

BOARD, DONGLE = "00:27:EB:00:00:01", "5C:F3:70:00:00:02"
UART = "platform/soc/fe201000.serial/serial0/serial0-0"
USB = "platform/scb/xhci/usb1/1-1/1-1.3/1-1.3:1.0"


@pytest.fixture
def plug_in(tmp_path, monkeypatch):
    """Enters an adapter in a tree laid out like /sys."""
    monkeypatch.setattr(adapters, "SYSFS", tmp_path)

    def add(name, address, place, powered=True, removable="unknown"):
        (tmp_path / place / "bluetooth" / name).mkdir(parents=True)
        (tmp_path / name).symlink_to(tmp_path / place / "bluetooth" / name)
        if "usb" in place:
            ((tmp_path / place).parent / "removable").write_text(f"{removable}\n")
        return VirtualAdapter(name, address, powered)

    return add


def scanned_with(present, wanted=None, **system):
    with bluez(adapters=present, **system) as stack:
        asyncio.run(scan(SourceOptions(adapter=wanted).adapter, [], lambda _: True))
    (path,) = (path for method, path in stack.calls if method == "StartDiscovery")
    return path.removeprefix("/org/bluez/")


@pytest.mark.parametrize(("board", "dongle"), [("hci0", "hci1"), ("hci1", "hci0")])
def test_a_dongle_is_preferred_and_an_address_holds_whatever_the_numbers(plug_in, board, dongle):
    both = [plug_in(board, BOARD, UART), plug_in(dongle, DONGLE, USB)]
    assert scanned_with(both) == dongle
    assert scanned_with(both, BOARD.lower().replace(":", "-")) == board
    assert scanned_with(both, board) == board


def test_a_dongle_is_preferred_to_a_radio_on_an_internal_usb_port(plug_in):
    card = plug_in("hci0", BOARD, "platform/xusb/usb1/1-3/1-3:1.0", removable="fixed")
    assert scanned_with([card, plug_in("hci1", DONGLE, USB)]) == "hci1"


def test_a_dongle_that_is_off_gives_way_unless_it_is_named(plug_in):
    both = [plug_in("hci0", DONGLE, USB, powered=False), plug_in("hci1", BOARD, UART)]
    assert scanned_with(both) == "hci1"
    with pytest.raises(SourceError, match="Bluetooth is off"):
        scanned_with(both, DONGLE)


def test_the_link_is_made_on_the_chosen_adapter(plug_in):
    both = [plug_in("hci0", BOARD, UART), plug_in("hci1", DONGLE, USB)]
    with (
        bluez(VirtualStethoscope([]), adapters=both) as stack,
        listening(open_source("littmann")) as heard,
    ):
        heard.wait_for("connected")
    assert {path.split("/")[3] for _, path in stack.calls if path != "/"} == {"hci1"}


@pytest.mark.parametrize(
    ("present", "wanted", "version", "code", "words"),
    [
        ([VirtualAdapter()], None, (5, 53), "bluez_too_old", "BlueZ 5.53.* 5.55 or later"),
        ([VirtualAdapter()], "hci0", (5, 53), "bluez_too_old", "wired stethoscope"),
        ([VirtualAdapter(powered=False)], None, (5, 66), "adapter_off", "power on"),
        ([], None, (5, 66), "adapter_missing", "plug one in"),
        ([], DONGLE, (5, 66), "adapter_missing", "plug one in"),
        ([VirtualAdapter(address=BOARD)], DONGLE, (5, 66), "adapter_missing", f"{DONGLE}.*{BOARD}"),
        ([VirtualAdapter()], "hci1", (5, 66), "adapter_missing", "no Bluetooth adapter hci1"),
    ],
)
def test_a_fault_names_its_cause(present, wanted, version, code, words):
    with pytest.raises(SourceError, match=words) as raised:
        scanned_with(present, wanted, version=version)
    assert raised.value.code == code


def test_an_adapter_is_an_address_or_a_name():
    with pytest.raises(ValidationError, match="must be an address"):
        SourceOptions(adapter="dongle")

"""Proves an image under emulation: its first start, an exam, and ten power cuts.

    python image/check.py IMAGE [RELEASE]

RELEASE, signed for the image's software key, is also installed from a USB stick.
Run it in an environment that has hsagent[dev], after
    apt-get install qemu-system-arm mtools socat tesseract-ocr mosquitto
It needs no root, and leaves its cards, screenshots and logs in CHECK_DIR/cards.
"""

import contextlib
import json
import os
import random
import re
import shutil
import sqlite3
import struct
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from guest import BROKER_URL, Guest, Page, free_port, wait_for
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

HERE = Path(__file__).resolve().parent
CARD_BYTES = 16 << 30
PIN, ZONE = "2468", "Asia/Kolkata"
NO_UNIT_FAILED = "systemctl is-system-running --wait || ! systemctl --failed"
FIRMWARE = (
    "regulatory.db brcm/brcmfmac43430-sdio.bin brcm/brcmfmac43455-sdio.bin brcm/BCM4345C0.hcd"
)
SIMULATOR = {
    "DEVICE": "simulator",
    "SOURCE_SIMULATOR_MURMUR": 0.8,
    "SOURCE_SIMULATOR_PLACEMENT_S": 14,
    "EXAM_SITE_S": 10,
    "BROKER_URL": BROKER_URL,
    "BROKER_KEEPALIVE_S": 3600,  # The guest's time runs slower than the broker's.
}


def ok(what: str) -> None:
    print(time.strftime("%H:%M:%S"), "ok:", what, flush=True)


def tool(*command: object) -> str:
    environment = os.environ | {"PATH": os.environ["PATH"] + ":/usr/sbin"}
    words = [str(word) for word in command]
    return subprocess.check_output(words, text=True, stderr=subprocess.STDOUT, env=environment)


def data_partition(card: Path) -> tuple[int, int]:
    """Its first byte, and the one after its last."""
    with card.open("rb") as file:
        start, sectors = struct.unpack_from("<II", file.read(512), 446 + 2 * 16 + 8)
    return start * 512, (start + sectors) * 512


def data_of(card: Path) -> str:
    """The data partition, as e2fsprogs name it."""
    return f"{card}?offset={data_partition(card)[0]}"


def is_written_beyond(card: Path, offset: int) -> bool:
    with card.open("rb") as file, contextlib.suppress(OSError):
        return bool(os.lseek(file.fileno(), offset, os.SEEK_DATA))
    return False


@contextlib.contextmanager
def broker(folder: Path) -> Iterator[tuple[int, dict[str, Any]]]:
    """A Mosquitto on loopback. Yields its port, and the results and exams that it gets, by ID."""
    port, received = free_port(), {}
    (folder / "mosquitto.conf").write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\n")
    program = shutil.which("mosquitto") or "/usr/sbin/mosquitto"
    command = [program, "-c", str(folder / "mosquitto.conf")]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as server:
        client = Client(CallbackAPIVersion.VERSION2)
        topics = [(f"hsagent/v1/+/{kind}", 1) for kind in ("result", "exam")]
        client.on_connect = lambda *_: client.subscribe(topics)
        client.on_message = lambda _, __, message: received.update(
            {(payload := json.loads(message.payload))["id"]: payload}
        )
        client.connect_async("127.0.0.1", port)
        client.loop_start()
        try:
            wait_for(client.is_connected, "Mosquitto")
            yield port, received
        finally:
            client.loop_stop()
            server.terminate()


def flash(image: Path, folder: Path) -> Path:
    """A new card, with an empty USB stick beside it."""
    folder.mkdir()
    tool("truncate", "--size", "256M", folder / "stick.img")
    tool("mformat", "-i", folder / "stick.img", "-F", "::")
    tool("cp", "--sparse=always", image, card := folder / "card.img")
    os.truncate(card, CARD_BYTES)
    return card


def check_first_start(card: Path) -> str:
    """Boot an untouched card with its screen. Returns the identity that it made."""
    with Guest(card, screen=True) as guest:
        identity = guest.expect(r"This card is (\w{32})")[1]
        guest.run(NO_UNIT_FAILED)
        wait_for(lambda: "Language" in guest.read_screen("first-start.png"), "the page", 20)
        guest.run("sleep 3")  # For its fonts.
        words = guest.read_screen("first-start.png")
        ok("it boots offline to the first start: look at first-start.png")
        guest.click(*next(place for word, place in words.items() if word.startswith("Espa")))
        wait_for(lambda: "Idioma" in guest.read_screen("clicked.png"), "Spanish", 20)
        ok("the page answers a click")
        check_closed(guest)
    return identity


def check_closed(guest: Guest) -> None:
    sockets = [line.split() for line in guest.run("ss -Hltun").splitlines()]
    beyond = [each for each in sockets if not re.match(r"127\.0\.0\.1:|\[::1\]:", each[4])]
    assert any(each[4] == "127.0.0.1:8470" for each in sockets)
    # A DHCP client must hear its answers.
    assert all(each[0] == "udp" and re.search(":(68|546)$", each[4]) for each in beyond), beyond
    assert set(guest.run("cut -d: -f2 /etc/shadow | cut -c1").split()) <= {"*", "!"}
    ok(f"no password, and no port beyond loopback but DHCP's: {[each[4] for each in beyond]}")


def check_pi3(card: Path, identity: str) -> None:
    with Guest(card, pi3=True) as guest:
        assert guest.expect(r"This card is (\w{32})")[1] == identity
    ok("it starts from the SD slot of QEMU's Pi 3, as the same card")


def check_damage(card: Path) -> None:
    """The card must have been shut down, or its journal would undo the damage."""
    tool("debugfs", "-w", "-R", "clri /var/lib/hsagent", data_of(card))
    tool("debugfs", "-w", "-R", "ssv state 2", data_of(card))  # As the kernel marks damage.
    with Guest(card) as guest:
        guest.expect("Do not erase")
    ok("with its results' folder destroyed, it says so and does not start afresh")


def check_office_printer(guest: Guest, page: Page) -> None:
    """CUPS's own stand-in for a printer, which needs Avahi, listens where ipp-usb would."""
    guest.run("rm /etc/systemd/system/avahi-daemon.*; systemctl daemon-reload")
    guest.run("systemctl start avahi-daemon && mkdir /tmp/paper")
    guest.run("systemd-run ippeveprinter -k -c /bin/true -d /tmp/paper -p 60000 -f image/urf Test")
    guest.run("systemctl start ipp-usb; until [ -s /etc/cups/ppd/office.ppd ]; do sleep 1; done")
    page.ask("choose_printer", device="cups:office")
    page.ask("print_test")
    guest.run("grep -q UNIRAST /tmp/paper/*.urf")
    ok("an office printer gets its queue, and a test slip")


def check_release(guest: Guest, page: Page) -> None:
    page.ask("install_release", serial=page.ask("find_release")["serial"])
    passed = '[ "$(readlink current)" = b ] && [ ! -L previous ]'
    guest.run(f"cd /opt/hsagent; until {passed} || [ -e failure ]; do sleep 2; done")
    guest.run("! cat /opt/hsagent/failure 2>/dev/null && systemctl is-active hsagent")
    ok("a signed release from a USB stick is installed, and passes its trial")


def check_accessories(card: Path, release: Path | None) -> None:
    if release:
        tool("mcopy", "-i", card.with_name("stick.img"), release, "::")
    with Guest(card) as guest:
        page = Page(guest)
        page.ask("set_pin", pin=PIN)
        page.ask("finish_first_start")
        check_office_printer(guest, page)
        if release:
            check_release(guest, page)


class PowerCuts:
    """One card's hard life, in order. Each `with Guest` ends in a power cut."""

    def __init__(self, image: Path, card: Path, port: int, received: dict[str, Any]) -> None:
        self.image, self.card, self.port, self.received = image, card, port, received
        self.shown_ids: set[str] = set()
        self.identity, self.cuts = "", 0
        lines = (f"HSAGENT_{name}={value}\n" for name, value in SIMULATOR.items())
        (settings := card.with_name("environment")).write_text("".join(lines))
        tool("debugfs", "-w", "-R", f"write {settings} /etc/hsagent/environment", data_of(card))

    def run(self) -> None:
        self.cut_while_growing()
        self.whole_exam()
        self.cut_in_exam(online=False, within_s=0)
        self.cut_while_mending()
        self.cut_while_starting()
        self.cut_in_exam(online=True, within_s=20)
        self.cut_while_mending()
        self.cut_in_exam(online=False, within_s=20)
        self.update_system()
        self.last_boot()
        self.check_results()

    def was_cut(self, when: str) -> None:
        self.cuts += 1
        ok(f"power cut {self.cuts}, {when}")

    def open_page(self, guest: Guest) -> Page:
        page = Page(guest)
        self.shown_ids |= page.shown_ids
        page.shown_ids = self.shown_ids
        identity = guest.run("cat /etc/machine-id")
        self.identity = self.identity or identity
        assert identity == self.identity and not page.state["problems"], page.state
        if page.state["stage"] == "outcome":  # Of the exam that the last cut interrupted.
            page.tap("done")
        return page

    def cut_while_growing(self) -> None:
        with Guest(self.card):
            wait_for(lambda: data_partition(self.card)[1] == CARD_BYTES, "the partition", 0.01)
        self.was_cut("as the partition table is written")
        with Guest(self.card):
            wait_for(lambda: is_written_beyond(self.card, CARD_BYTES // 2), "the growing", 0.01)
        self.was_cut("while the file system grows")

    def whole_exam(self) -> None:
        with Guest(self.card, broker_port=self.port) as guest:
            page = self.open_page(guest)
            assert int(guest.run("df -B1 --output=size /data").split()[1]) > 0.75 * CARD_BYTES
            guest.run(f"cd /lib/firmware && ls -L {FIRMWARE}")
            ok("the data has grown to the card, and the radios' firmware is there")
            page.ask("set_pin", pin=PIN)
            page.ask("set_language", language="es")
            page.ask("set_clock", zone=ZONE, local="2040-01-01T09:00")
            guest.run("nmcli connection add type wifi con-name clinic ssid clinic")
            page.tap("start", age_group="child")
            while page.until(lambda now: now["stage"] != "site")["stage"] == "poor_site":
                page.tap("retry")
            exam = wait_for(lambda: self.received.get(page.state["exam"]["id"]), "the exam")
            assert [site["status"] for site in exam["sites"]] == ["ok"] * 4, exam
            assert exam["findings"] and abs(exam["heart_rate_bpm"] - 72) < 6, exam
            ok(f"an exam reached Mosquitto: {exam['outcome']}, at {exam['heart_rate_bpm']} bpm")
            process = guest.run("systemctl show --value --property MainPID hsagent")
            guest.run(f"grep -q /_viterbi /proc/{process}/maps")
            ok("it ran with the C kernels")
        self.was_cut("at an exam's outcome")

    def cut_while_mending(self) -> None:
        with Guest(self.card):
            before_ns = self.card.stat().st_mtime_ns
            wait_for(lambda: self.card.stat().st_mtime_ns != before_ns, "a write", 0.005)
        self.was_cut("as the file system's journal is replayed")

    def cut_while_starting(self) -> None:
        with Guest(self.card) as guest:
            guest.run("true")
        self.was_cut("as systemd starts")
        with Guest(self.card) as guest:
            files = "/proc/$(cat /sys/fs/cgroup/system.slice/hsagent.service/cgroup.procs)/fd"
            guest.run(f'until ls -l "{files}" | grep -q kiosk.db; do sleep 0.5; done 2>/dev/null')
        self.was_cut("as the kiosk opens its database")

    def cut_in_exam(self, *, online: bool, within_s: float) -> None:
        with Guest(self.card, broker_port=self.port if online else None) as guest:
            page = self.open_page(guest)
            page.tap("start", age_group="child")
            page.until(lambda now: now["attempt"])
            time.sleep(delay_s := random.uniform(0, within_s))
        self.was_cut(f"{delay_s:.1f} s after a result is shown, {'on' if online else 'off'}line")

    def update_system(self) -> None:
        start = data_partition(self.card)[0]
        tool("cmp", "--ignore-initial", 512, "--bytes", start - 512, self.image, self.card)
        ok("the boot and system partitions were never written")
        # Wiping them shows that what boots next came from update-card.
        tool("fallocate", "--punch-hole", "-o", 1 << 20, "-l", start - (1 << 20), self.card)
        tool(HERE / "update-card", self.image, self.card)

    def last_boot(self) -> None:
        with Guest(self.card, broker_port=self.port) as guest:
            page = self.open_page(guest)
            guest.run(NO_UNIT_FAILED)
            page.until(lambda now: now["backlog"] == 0)
            page.ask("unlock", pin=PIN)
            clock = page.ask("clock")
            assert clock["zone"] == ZONE and time.gmtime(clock["epoch_s"]).tm_year == 2040, clock
            assert page.state["language"] == "es"
            guest.run("nmcli connection show clinic >/dev/null")
            ok("after update-card it has its identity, PIN, language, clock, zone and Wi-Fi")
            page.ask("export")
            assert ".csv" in tool("mdir", "-b", "-i", self.card.with_name("stick.img"))
            page.send("power_off")
            guest.wait_until_off()
        tool("e2fsck", "-f", "-n", data_of(self.card))
        assert "repairs.log" not in tool("debugfs", "-R", "ls", data_of(self.card))
        ok("it exports to a stick and shuts down, and its file system never needed repair")

    def check_results(self) -> None:
        folder = self.card.parent
        tool("debugfs", "-R", f"rdump /var/lib/hsagent {folder}", data_of(self.card))
        with contextlib.closing(sqlite3.connect(folder / "hsagent/kiosk.db")) as database:
            assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
            stored = {row[0] for row in database.execute("SELECT id FROM messages")}
        assert self.shown_ids <= set(self.received) <= stored
        messages = sorted(self.received.values(), key=lambda message: message["seq"])
        assert [message["seq"] for message in messages] == list(range(1, len(messages) + 1))
        assert len({(message["kiosk"], message["series"]) for message in messages}) == 1
        assert sum(bool(message.get("interrupted")) for message in messages) == 3
        assert self.cuts == 10
        ok(f"all {len(self.shown_ids)} results and exams shown are on the card and at the broker")


def main(image: Path, release: Path | None = None) -> None:
    folder = Path(os.environ.get("CHECK_DIR", HERE.parent / "build")).resolve() / "cards"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    identity = check_first_start(card := flash(image, folder / "new"))
    check_pi3(card, identity)
    with broker(folder) as (port, received):
        cuts = PowerCuts(image, flash(image, folder / "cut"), port, received)
        cuts.run()
    assert cuts.identity != identity
    ok("the two cards made different identities")
    check_damage(cuts.card)
    check_accessories(flash(image, folder / "accessories"), release)
    print("Every check passed.")


if __name__ == "__main__":
    files = [Path(name) for name in sys.argv[1:]]
    if len(files) not in (1, 2) or not all(file.is_file() for file in files):
        sys.exit(__doc__)
    main(*files)

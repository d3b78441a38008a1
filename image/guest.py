"""A card booted under qemu-system-aarch64: its console, screen, page and power switch."""

import json
import re
import socket
import subprocess
import threading
import time
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self, TypeVar

from websockets.sync.client import connect

T = TypeVar("T")

WIDTH, HEIGHT = 800, 480
BROKER_URL = "mqtt://10.0.2.100"  # Inside QEMU's own network, which reaches nothing else.
RELAY_PORT = 8471
_PATIENCE_S = 1800  # It only guards a hang.


def wait_for(condition: Callable[[], T | None], what: str, every_s: float = 0.05) -> T:
    deadline_s = time.monotonic() + _PATIENCE_S
    while not (value := condition()):
        assert time.monotonic() < deadline_s, f"gave up waiting for {what}"
        time.sleep(every_s)
    return value


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def boot_file(card: Path, name: str) -> bytes:
    return subprocess.check_output(["mtype", "-i", f"{card}@@1M", f"::{name}"])


class Guest:
    """One boot. Leaving the `with` block cuts the power.

    QEMU can't run the Pi's firmware, so this loads what the card's config.txt names. The root
    shell comes from a kernel argument that is added here, and is not on the card.
    """

    def __init__(
        self, card: Path, *, broker_port: int | None = None, screen: bool = False, pi3: bool = False
    ) -> None:
        self._folder, self.relay_port = card.parent, free_port()
        self._heard, self._log = "", (card.parent / "console.log").open("ab", buffering=0)
        config = boot_file(card, "config.txt").decode()
        files = dict(re.findall(r"^(kernel|initramfs)[= ](\S+)", config, re.MULTILINE))
        for part, name in (files | {"dtb": "bcm2837-rpi-3-b.dtb"}).items():
            (self._folder / part).write_bytes(boot_file(card, name))
        # The Pi 3's first serial port is Bluetooth's.
        port = "ttyS1" if pi3 else "ttyAMA0"
        arguments = boot_file(card, "cmdline.txt").decode().strip()
        arguments += f" console={port} systemd.debug_shell={port} systemd.show_status=false"
        # Address randomisation makes QEMU flush and translate again, at several times the cost.
        arguments += " nokaslr norandmaps mitigations=off"
        arguments += "" if screen else " systemd.mask=hsagent-screen.service"
        command = ["qemu-system-aarch64", "-nodefaults", "-display", "none", "-no-reboot"]
        command += ["-kernel", "kernel", "-initrd", "initramfs", "-append", arguments]
        command += ["-drive", f"file={card.name},format=raw,if={'sd' if pi3 else 'virtio'}"]
        command += ["-qmp", "unix:qmp,server=on,wait=off"]
        # Time passes by instructions, so the card's own time limits hold on a busy machine.
        command += ["-icount", "shift=0"]
        command += self._pi3() if pi3 else self._generic_board(broker_port)
        self._qemu = subprocess.Popen(
            command, cwd=self._folder, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0
        )
        self._has_shell = False
        threading.Thread(target=self._listen, daemon=True).start()

    def _pi3(self) -> list[str]:
        return ["-M", "raspi3b", "-dtb", "dtb", "-serial", "null", "-serial", "stdio"]

    def _generic_board(self, broker_port: int | None) -> list[str]:
        """The Pi 3's processor and memory, and like it no true time, with a screen that works."""
        network = f"user,id=net,restrict=on,hostfwd=tcp:127.0.0.1:{self.relay_port}-:{RELAY_PORT}"
        if broker_port:
            network += f",guestfwd=tcp:10.0.2.100:1883-cmd:socat - TCP:127.0.0.1:{broker_port}"
        devices = [f"virtio-gpu-pci,xres={WIDTH},yres={HEIGHT}", "virtio-tablet-pci"]
        devices += ["virtio-rng-pci", "virtio-net-pci,netdev=net,romfile="]
        devices += ["qemu-xhci", "usb-storage,drive=stick,removable=on"]
        return [
            *("-M", "virt", "-cpu", "cortex-a53", "-m", "1024", "-serial", "stdio"),
            *("-rtc", "base=2000-01-01,clock=vm", "-netdev", network),
            *("-drive", "file=stick.img,format=raw,if=none,id=stick"),
            *(word for device in devices for word in ("-device", device)),
        ]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._qemu.kill()
        self._qemu.wait()

    def _listen(self) -> None:
        assert self._qemu.stdout
        with self._log:
            while data := self._qemu.stdout.read(4096):
                self._log.write(data)
                self._heard += data.decode(errors="replace").replace("\r", "")

    def expect(self, pattern: str) -> re.Match[str]:
        """Wait until the console has shown this, at any time in this boot."""

        def found() -> re.Match[str] | None:
            assert self._qemu.poll() is None, f"the guest stopped before showing {pattern}"
            return re.search(pattern, self._heard, re.DOTALL)

        return wait_for(found, pattern)

    def type(self, line: str) -> None:
        assert self._qemu.stdin
        if not self._has_shell:
            self.expect(r"This card is .*# ")
            self._qemu.stdin.write(b"stty -echo; PS1='shell''>' SYSTEMD_PAGER= TERM=dumb exec sh\n")
            self.expect("shell>")
            self._has_shell = True
        self._qemu.stdin.write(f"{line}\n".encode())

    def run(self, command: str) -> str:
        """The output of a command, which must succeed."""
        mark = uuid.uuid4().hex[:8]
        self.type(f"echo {mark}; ({command}) </dev/null; echo {mark} $?.")
        output, status = self.expect(rf"{mark}\n(.*){mark} (\d+)\.").groups()
        assert status == "0", f"{command} failed: {output}"
        return output.strip()

    def wait_until_off(self) -> None:
        self._qemu.wait(_PATIENCE_S)

    def ask_qemu(self, command: str, **arguments: Any) -> None:
        path = self._folder / "qmp"
        wait_for(path.exists, "QEMU")
        with socket.socket(socket.AF_UNIX) as link:
            link.connect(str(path))
            replies = (json.loads(line) for line in link.makefile())
            for name, given in (("qmp_capabilities", {}), (command, arguments)):
                link.sendall(json.dumps({"execute": name, "arguments": given}).encode())
                reply = next(each for each in replies if {"return", "error"} & set(each))
                assert "return" in reply, reply

    def read_screen(self, name: str) -> dict[str, tuple[int, int]]:
        """Save a screenshot, and return the middle of each word that can be read on it."""
        self.ask_qemu("screendump", filename=name, format="png")
        ocr = ["env", "OMP_THREAD_LIMIT=1", "tesseract", str(self._folder / name), "-"]
        ocr += ["--psm", "11", "tsv"]
        table = subprocess.check_output(ocr, text=True, stderr=subprocess.DEVNULL)
        rows = (line.split("\t")[6:] for line in table.splitlines()[1:])
        return {
            word: (int(left) + int(width) // 2, int(top) + int(height) // 2)
            for left, top, width, height, _, word in rows
        }

    def click(self, x: int, y: int) -> None:
        """Move there and click, at a hand's pace: a jump and a click in one instant are missed."""
        steps: list[tuple[str, dict[str, Any]]] = [
            ("abs", {"axis": "y", "value": y * 0x7FFF // HEIGHT}),
            ("abs", {"axis": "x", "value": x * 0x7FFF // WIDTH}),
            ("btn", {"button": "left", "down": True}),
            ("btn", {"button": "left", "down": False}),
        ]
        for kind, data in steps:
            self.ask_qemu("input-send-event", events=[{"type": kind, "data": data}])
            self.run("sleep 0.2")


class Page:
    """The kiosk's page, spoken to as its browser does, through a relay started in the guest."""

    def __init__(self, guest: Guest) -> None:
        guest.run("systemctl start hsagent.service")  # Only waits, since the boot starts it.
        guest.run(
            f"systemd-run --quiet --socket-property ListenStream={RELAY_PORT}"
            " /lib/systemd/systemd-socket-proxyd 127.0.0.1:8470"
        )
        guest.run("nm-online --quiet --timeout 300")
        self._socket = connect(
            f"ws://127.0.0.1:{guest.relay_port}/socket",
            additional_headers={"Origin": f"http://127.0.0.1:{guest.relay_port}"},
            proxy=None,
            open_timeout=_PATIENCE_S,
            ping_interval=None,
        )
        self.state: dict[str, Any] = {}
        self.shown_ids: set[str] = set()  # Every result and finished exam that the page was sent.
        self.until(bool)

    def _receive(self) -> dict[str, Any]:
        message = json.loads(self._socket.recv(_PATIENCE_S))
        if "stage" in message:
            self.state = message
            outcome = message["exam"] if message["stage"] == "outcome" else None
            shown = (message["attempt"], message["lone"], outcome)
            self.shown_ids |= {each["id"] for each in shown if each}
        return message

    def until(self, condition: Callable[[dict[str, Any]], object]) -> dict[str, Any]:
        wait_for(lambda: condition(self.state) or not self._receive(), "the page", every_s=0)
        return self.state

    def tap(self, action: str, **details: Any) -> None:
        step = self.state["step"]
        self._socket.send(json.dumps({"action": action, "step": step, **details}))
        self.until(lambda state: state["step"] != step)

    def send(self, request: str, **arguments: Any) -> None:
        self._socket.send(json.dumps({"request": request, "id": 1, "arguments": arguments}))

    def ask(self, request: str, **arguments: Any) -> Any:
        self.send(request, **arguments)
        while "reply" not in (message := self._receive()):
            pass
        assert "refusal" not in message, f"{request}: {message['refusal']}"
        return message["value"]

"""Printers for tests: an ESC/POS receipt printer behind a device file, and a real cupsd."""

import contextlib
import os
import select
import shutil
import subprocess
import tempfile
import threading
import tty
from pathlib import Path
from unittest import mock

import zxingcpp
from PIL import Image, ImageOps

from hsagent.ui.slip import receipt
from tests.support.mosquitto import wait_until


def qr_texts(picture):
    return [found.text for found in zxingcpp.read_barcodes(picture.convert("L"))]


class ReceiptPrinter:
    """Obeys the ESC/POS commands that a slip needs, and fails on any other.

    Like a real one, it answers DLE EOT even while it has no paper. `slips` gains a picture at
    each cut. It appears in sysfs as usblp would show it.
    """

    def __init__(self, folder, identity="MFG:EPSON;CMD:ESC/POS;MDL:TM-T20;CLS:PRINTER;"):
        self.slips, self.unknown = [], b""
        self.paper_rows, self.cover_open, self.answers, self.stalled = 1e9, False, True, False
        self._bands, self._stop = [], threading.Event()
        self._printer_end, self._kiosk_end = os.openpty()
        tty.setraw(self._kiosk_end)
        name = f"lp{len(list(folder.glob('sys/class/usbmisc/*')))}"
        (device := folder / "sys/class/usbmisc" / name / "device").mkdir(parents=True)
        (device / "ieee1284_id").write_text(identity)
        (folder / "dev/usb").mkdir(parents=True, exist_ok=True)
        self.path = folder / "dev/usb" / name
        self.path.symlink_to(os.ttyname(self._kiosk_end))
        self._root = mock.patch.object(receipt, "ROOT", folder)
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self):
        self._root.start()
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()
        self._root.stop()
        os.close(self._printer_end)
        os.close(self._kiosk_end)
        assert self.unknown == b""

    def slip(self, number=1):
        wait_until(lambda: len(self.slips) >= number, "the slip")
        return self.slips[number - 1]

    def _take(self, count):
        data = b""
        while len(data) < count:
            if self._stop.wait(0.02 * self.stalled):
                raise EOFError
            if not self.stalled and select.select([self._printer_end], [], [], 0.02)[0]:
                data += os.read(self._printer_end, count - len(data))
        return data

    def _run(self):
        with contextlib.suppress(EOFError):
            while True:
                self._obey(self._take(2))

    def _obey(self, command):
        if command == b"\x10\x04" and self._take(1) == b"\x02":
            status = 0x12 | 0x20 * (self.paper_rows <= 0) | 0x04 * self.cover_open
            os.write(self._printer_end, bytes([status]) * self.answers)
        elif command == b"\x1dv" and self._take(2) == b"0\x00":
            width, height = (int.from_bytes(self._take(2), "little") for _ in range(2))
            band = Image.frombytes("1", (8 * width, height), self._take(width * height))
            self._bands.append(ImageOps.invert(band.convert("L")))
            self.paper_rows -= height
        elif command == b"\x1bd":  # Feed some lines.
            self._take(1)
        elif command == b"\x1dV":
            self._take(1)
            self._cut()
        elif command != b"\x1b@":
            self.unknown += command

    def _cut(self):
        bands, self._bands, top = self._bands, [], 0
        slip = Image.new("L", (bands[0].width, sum(band.height for band in bands)))
        for band in bands:
            slip.paste(band, (0, top))
            top += band.height
        if self.paper_rows > 0:
            self.slips.append(slip)


# CUPS runs this as the printer. It reports and fails as backend(7) says, when a file asks it to.
_BACKEND = """#!/bin/sh
[ $# -gt 0 ] || exit 0
if [ -e {0}/no-paper ]; then echo 'STATE: +media-empty-error' >&2; exec sleep 60; fi
echo 'STATE: -media-empty-error' >&2
[ ! -e {0}/exit ] || exit "$(cat {0}/exit)"
cat ${{6:+"$6"}} >{0}/printed.pdf
"""


@contextlib.contextmanager
def cupsd():
    """A private scheduler on a socket of its own, with one queue, `office`. Yields its folder."""
    program = shutil.which("cupsd", path=f"{os.environ['PATH']}:/usr/sbin")
    assert program, "install cups-daemon and cups-client"
    with tempfile.TemporaryDirectory() as name:
        folder, address = Path(name), f"{name}/cups.sock"
        for part in ("bin/backend", "spool", "cache", "state", "etc"):
            (folder / part).mkdir(parents=True)
        (folder / "bin/daemon").symlink_to("/usr/lib/cups/daemon")
        (folder / "bin/backend/office").write_text(_BACKEND.format(folder))
        (folder / "bin/backend/office").chmod(0o700)
        (folder / "etc/printers.conf").write_text(
            "<Printer office>\nDeviceURI office:/\nState Idle\nAccepting Yes\n</Printer>\n"
        )
        (folder / "etc/cupsd.conf").write_text(f"Listen {address}\nBrowsing Off\n")
        places = {"ServerRoot": "etc", "ServerBin": "bin", "RequestRoot": "spool"}
        places |= {"CacheDir": "cache", "StateDir": "state"}
        places |= dict.fromkeys(("AccessLog", "ErrorLog", "PageLog"), "log")
        places |= {"Printcap": "printcap"}
        files = folder / "etc/cups-files.conf"
        files.write_text("".join(f"{key} {folder / part}\n" for key, part in places.items()))
        command = [program, "-f", "-c", folder / "etc/cupsd.conf", "-s", files]
        with subprocess.Popen(command) as server, mock.patch.dict(os.environ, CUPS_SERVER=address):
            try:
                ask = {"args": ["lpstat", "-p", "office"], "capture_output": True}
                wait_until(lambda: server.poll() or not subprocess.run(**ask).returncode, "cupsd")
                assert server.poll() is None, "cupsd refused its configuration"
                yield folder
            finally:
                server.terminate()

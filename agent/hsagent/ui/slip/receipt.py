"""Finds USB receipt printers, and sends them ESC/POS through the kernel's usblp driver."""

import contextlib
import os
import re
import select
import stat
import time
from pathlib import Path

from hsagent.ui.refusal import Refusal

ROOT = Path("/")
STALL_S = 15.0
ANSWER_S = 0.5
# DLE EOT 2 asks why the printer is offline. It is answered even then, in one byte.
_ASK_STATUS = b"\x10\x04\x02"
_FIXED_BITS, _FIXED_VALUE = 0b1001_0011, 0b0001_0010
_COVER_OPEN, _PAPER_OUT, _FAULT = 0x04, 0x20, 0x40


def usb_printers() -> dict[str, Path]:
    """Each printer's device file by its make and model, since `lp0` may be another after a boot."""
    found: dict[str, Path] = {}
    for entry in sorted(ROOT.glob("sys/class/usbmisc/lp*")):
        identity = ""
        with contextlib.suppress(OSError):
            identity = (entry / "device/ieee1284_id").read_text(errors="replace")
        parts = re.findall(r"(?:^|;)\s*(?:MFG|MANUFACTURER|MDL|MODEL):([^;\x00-\x1f]*)", identity)
        name = " ".join(" ".join(parts).split())[:100]
        found.setdefault(name or entry.name, ROOT / "dev/usb" / entry.name)
    return found


def find_device(name: str) -> Path:
    """The device file for a make and model, for a path, or, with no name, of the only printer."""
    if name.startswith("/"):
        return Path(name)
    printers = usb_printers()
    if not name and len(printers) == 1:
        return next(iter(printers.values()))
    if name not in printers:
        plugged_in = ", ".join(printers) or "none"
        raise Refusal("printer_missing", f"USB printers that are plugged in: {plugged_in}")
    return printers[name]


def send(device: Path, commands: bytes) -> None:
    """Print, or raise Refusal. A printer that can't report its status is taken to be ready."""
    try:
        port = os.open(device, os.O_RDWR | os.O_NONBLOCK | os.O_NOCTTY)
    except PermissionError:
        raise Refusal("not_allowed", f"{device} needs the group lp") from None
    except OSError as error:
        raise Refusal("printer_missing", f"{device}: {error.strerror}") from None
    try:
        if not stat.S_ISCHR(os.fstat(port).st_mode):  # A file would keep the slip.
            raise Refusal("printer_missing", f"{device} is not a device")
        _check_ready(port)
        for start in range(0, len(commands), 4096):
            _write(port, commands[start : start + 4096])
        _check_ready(port)
    except OSError as error:
        raise Refusal("printer_missing", f"{device}: {error.strerror}") from None
    finally:
        os.close(port)


def _write(port: int, data: bytes) -> None:
    """Returns when the printer has taken it all: closing the device drops what it has not."""
    while select.select([], [port], [], STALL_S)[1]:
        if not data:
            return
        with contextlib.suppress(BlockingIOError):
            data = data[os.write(port, data) :]
    # With its buffer full it can't be asked why. A printer waits like this for paper.
    raise Refusal("printer_stopped", "the printer stopped taking data")


def _check_ready(port: int) -> None:
    _read(port, 0)  # An earlier answer that came too late.
    _write(port, _ASK_STATUS)
    answer = _read(port, ANSWER_S)
    if not answer or answer[-1] & _FIXED_BITS != _FIXED_VALUE:
        return
    if answer[-1] & _PAPER_OUT:
        raise Refusal("printer_no_paper")
    if answer[-1] & (_COVER_OPEN | _FAULT):
        raise Refusal("printer_stopped", "its cover is open, or it reports a fault")


def _read(port: int, timeout_s: float) -> bytes:
    deadline_s = time.monotonic() + timeout_s
    while True:
        with contextlib.suppress(BlockingIOError):
            if answer := os.read(port, 64):
                return answer
        if time.monotonic() >= deadline_s:
            return b""
        time.sleep(0.02)  # Not select: an idle printer answers with empty packets at once.

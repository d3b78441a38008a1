"""Prints a slip on the chosen printer. The slip passes through pipes, and never through a file."""

import json
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Sequence

from hsagent.settings.printer import PrinterSettings
from hsagent.ui.refusal import Refusal
from hsagent.ui.slip import cups, receipt
from hsagent.ui.slip.lines import Line

_ENCODING_S = 120.0
_one_at_a_time = threading.Lock()


def printers_in_reach() -> list[str]:
    """The USB printers and CUPS queues, each as a value for `printer.device`."""
    usb = [f"usb:{name}" for name in receipt.usb_printers()]
    return usb + [f"cups:{queue}" for queue in cups.cups_queues()]


def print_slip(printer: PrinterSettings, lines: Sequence[Line], direction: str) -> None:
    """Print, and return when the printer has it all. After a Refusal it can be tried again."""
    if printer.device is None:
        raise Refusal("printer_missing", "no printer is chosen")
    kind, _, name = printer.device.partition(":")
    with _one_at_a_time:
        if kind == "cups":
            cups.send(name, _encoded(lines, direction, None))
        else:
            receipt.send(receipt.find_device(name), _encoded(lines, direction, printer.paper_mm))


def _encoded(lines: Sequence[Line], direction: str, paper_mm: int | None) -> bytes:
    job = json.dumps({"lines": lines, "direction": direction, "paper_mm": paper_mm}).encode()
    # python-escpos leaves a folder behind each time that it is imported.
    with tempfile.TemporaryDirectory(dir=_memory_folder()) as scratch:
        done = subprocess.run(
            [sys.executable, "-P", "-m", "hsagent.ui.slip.encode"],
            input=job,
            capture_output=True,
            env=os.environ | {"TMPDIR": scratch},
            timeout=_ENCODING_S,
        )
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise Refusal("failed", f"the slip could not be drawn: {cause}")
    return done.stdout


def _memory_folder() -> str | None:
    """A place that still has room when the SD card is full, which is when slips matter most."""
    return "/dev/shm" if os.access("/dev/shm", os.W_OK) else None

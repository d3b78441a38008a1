"""The `[printer]` table of the configuration."""

import re

from pydantic import field_validator

from hsagent.settings.section import Section

# A queue's name is an argument to CUPS's commands, so it may not look like an option.
_DEVICE = re.compile(r"usb(:[^\x00-\x1f]{1,200})?|cups:(?!-)[^\x00-\x20/#]{1,127}")


class PrinterSettings(Section):
    # `usb` for the only USB receipt printer, `usb:MAKE MODEL`, `usb:/dev/PATH` or `cups:QUEUE`.
    device: str | None = None
    paper_mm: int = 58  # A receipt printer's roll: 58 or 80.

    @field_validator("device")
    @classmethod
    def _known_kind(cls, device: str | None) -> str | None:
        device = device and " ".join(device.split())  # A pasted name may hold a no-break space.
        if device and not _DEVICE.fullmatch(device):
            raise ValueError('write "usb", "usb:NAME", "usb:/dev/PATH" or "cups:QUEUE"')
        return device or None

    @field_validator("paper_mm")
    @classmethod
    def _known_roll(cls, paper_mm: int) -> int:
        if paper_mm not in (58, 80):
            raise ValueError("must be 58 or 80")
        return paper_mm

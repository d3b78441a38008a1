"""The sound cards that can record, as Linux lists them whether they are in use or not."""

import re
from pathlib import Path

PROC = Path("/proc/asound")


def capture_devices() -> dict[tuple[int, int], str] | None:
    """Capture devices' names as PortAudio spells them, by card and device. None if not known."""
    try:
        cards = (PROC / "cards").read_text(errors="replace")
        devices = (PROC / "pcm").read_text(errors="replace")
    except OSError:
        return None
    card_names = {
        int(number): name.strip()
        for number, name in re.findall(r"^ *(\d+) \[.*?\]: .*? - (.*)$", cards, re.MULTILINE)
    }
    found = {}
    for card, device, name in re.findall(
        r"^(\d+)-(\d+): .*? : (.*?) : .*capture \d+$", devices, re.MULTILINE
    ):
        card_name = card_names.get(int(card), f"card {int(card)}")
        device_name = name.removeprefix(card_name).strip() or "-"
        found[int(card), int(device)] = f"{card_name}: {device_name}"
    return found

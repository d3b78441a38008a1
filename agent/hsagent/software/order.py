"""What the agent leaves in its state folder for the updater, and for the release that follows it.

A later release reads these files during its trial, so their names and fields must stay.
"""

from pathlib import Path

from pydantic import BaseModel

from hsagent.messages.envelope import Identifier
from hsagent.messages.release import SignedRelease, Wheel

ORDER_NAME = "upgrade.json"
REQUEST_NAME = "upgrade-request"  # Empty. hsagent-updater.path watches for it.
WHEELS_NAME = "upgrade-wheels"


class Order(BaseModel):
    """A release whose wheels have all arrived."""

    version: int = 1
    id: Identifier
    signed: SignedRelease
    command_id: Identifier | None = None  # The dashboard's command, if one awaits the outcome.
    from_stick: bool = False
    tries: int = 0  # How often the updater was asked to prepare it, or to switch to it.
    failure: str | None = None  # Why the agent gave it up.
    # How the old release fared at the switch. The new one must do as well.
    was_online: bool = False
    had_driver_fault: bool = False
    problems: list[str] = []


def wheel_path(state_dir: Path, wheel: Wheel) -> Path:
    return state_dir / WHEELS_NAME / f"{wheel.sha256}.whl"

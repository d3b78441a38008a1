"""Notices that the SD card is in another board, so a clone can't reuse the original's numbers."""

import contextlib
import hashlib
import logging
from collections.abc import Callable, Iterator
from pathlib import Path

from pydantic import BaseModel

from hsagent.files.durable import write_atomically

log = logging.getLogger(__name__)

BOARD_NAME = "board.json"
ROOT = Path("/")


class _SavedBoard(BaseModel):
    version: int = 1
    board: str | None = None
    maybe_cloned: bool = False


class Board:
    """This board's identity. `moved` is called if the SD card was last in another."""

    def __init__(self, folder: Path, moved: Callable[[], None]) -> None:
        self.id = board_id()
        self._path = folder / BOARD_NAME
        try:
            self._saved = _SavedBoard.model_validate_json(self._path.read_bytes())
        except FileNotFoundError:
            self._saved = _SavedBoard()
        except (OSError, ValueError):
            self._saved = _SavedBoard(board="unreadable")
        if self.id and self._saved.board != self.id:
            was_elsewhere = self._saved.board is not None
            if was_elsewhere:
                log.warning("this card was last in another board, so its numbers start afresh")
                moved()  # First, so that a power cut can only make it happen twice.
            self._save(maybe_cloned=was_elsewhere)

    def client_id(self, kiosk: str) -> str:
        """The MQTT client ID. A clone has its own, as a broker drops one of two that share it."""
        return f"{kiosk}:{self.id}" if self.id and self._saved.maybe_cloned else kiosk

    def note_clone(self) -> None:
        if not self._saved.maybe_cloned:
            self._save(maybe_cloned=True)

    def _save(self, maybe_cloned: bool) -> None:
        self._saved = _SavedBoard(board=self.id, maybe_cloned=maybe_cloned)
        with contextlib.suppress(OSError):  # The outbox reports a failing disk.
            write_atomically(self._path, self._saved.model_dump_json().encode())


def board_id() -> str | None:
    """A hash of the first thing that tells this hardware from any other."""
    for path in _identity_files():
        with contextlib.suppress(OSError):
            if (identity := path.read_bytes()).strip(b"0:\0\n "):
                return hashlib.sha256(b"hsagent board " + identity).hexdigest()[:12]
    return None


def _identity_files() -> Iterator[Path]:
    yield ROOT / "sys/firmware/devicetree/base/serial-number"  # A Pi's or a Jetson's.
    for interface in sorted(ROOT.glob("sys/class/net/*")):
        with contextlib.suppress(OSError):
            device = (interface / "device").resolve(strict=True)
            built_in = not any(part.startswith("usb") for part in device.parts)
            if built_in and (interface / "addr_assign_type").read_text().strip() == "0":
                yield interface / "address"  # The maker's, and not a random one.
    yield ROOT / "etc/machine-id"  # Last, since it is copied with the SD card.

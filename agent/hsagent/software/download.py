"""Brings the wheels that a kiosk lacks into its state folder, from the dashboard or a file."""

from collections import deque
from pathlib import Path
from typing import BinaryIO

from hsagent.messages.release import Release, ReleaseRefused, SignedRelease, Wheel
from hsagent.models.updates.transfer import PartFile
from hsagent.outbox.state_folder import LOW_DISK_MB, free_mb
from hsagent.software.order import WHEELS_NAME, wheel_path

_ROOM_PER_BYTE = 6  # A wheel is here, in the updater's copy, and unpacked to four times its size.


class Download:
    """A release on its way in. Each wheel is kept under its checksum, so none is fetched twice."""

    def __init__(
        self, state_dir: Path, signed: SignedRelease, release: Release, wanted: list[Wheel]
    ) -> None:
        """Raises ReleaseRefused if the upgrade could fill the card."""
        self.signed, self.version = signed, release.version
        self.size = sum(wheel.size for wheel in wanted)
        self._state_dir = state_dir
        (folder := state_dir / WHEELS_NAME).mkdir(exist_ok=True)
        for other in set(folder.iterdir()) - {wheel_path(state_dir, wheel) for wheel in wanted}:
            other.unlink()
        here = sum(path.stat().st_size for path in folder.iterdir())
        needed_mb = (_ROOM_PER_BYTE * self.size - here) / 1e6 + LOW_DISK_MB
        if (free := free_mb(state_dir) or 0) < needed_mb:
            raise ReleaseRefused(
                "release_no_room",
                f"the upgrade needs {needed_mb:.0f} MB, and the card has {free:.0f} MB free",
            )
        self._waiting = deque(entry for entry in release.offsets() if entry[1] in wanted)
        self.part = PartFile(wheel_path(state_dir, wanted[0]), wanted[0].size)
        self._pass_finished()

    @property
    def complete(self) -> bool:
        return not self._waiting

    @property
    def offset(self) -> int:
        """Where the next byte that is needed lies in the release, after its header."""
        return self._waiting[0][0] + self.part.received

    @property
    def received(self) -> int:
        left = sum(wheel.size for _, wheel in self._waiting)
        return self.size - left + (self.part.received if left else 0)

    def append(self, data: bytes) -> None:
        """Take the bytes at `offset`. Raises ReleaseRefused if a wheel is not as it was signed."""
        if not data:
            raise ReleaseRefused("release_altered", "the release was damaged: it is cut short")
        self.part.append(data[: self.part.size - self.part.received])
        self._pass_finished()

    def copy_from(self, file: BinaryIO) -> None:
        """Take the rest from a release file, which stands just after its header."""
        start = file.tell()
        while not self.complete:
            file.seek(start + self.offset)
            self.append(file.read(4 * 1024 * 1024))

    def _pass_finished(self) -> None:
        while self._waiting and self.part.complete:
            try:
                with self.part.path.open("rb") as file:
                    deque(self._waiting[0][1].blocks(file), maxlen=0)
            except ReleaseRefused:
                was_resumed = self.part.resumed  # Then a power cut may have spoilt it.
                self.part.discard()
                if not was_resumed:
                    raise
                return
            self._waiting.popleft()
            if self._waiting:
                wheel = self._waiting[0][1]
                self.part = PartFile(wheel_path(self._state_dir, wheel), wheel.size)

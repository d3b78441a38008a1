"""A package on its way in. What has arrived is on disk, so a cut link or power cut loses none."""

import contextlib
import hashlib
import os
import time
from pathlib import Path

from hsagent.messages.package import Manifest

ASK_AGAIN_S = 60.0
NEGLECTED_S = 600.0
_ASK_RARELY_S = 3600.0


class PartFile:
    """A file that arrives a chunk at a time, and goes on from whatever is already on disk."""

    def __init__(self, path: Path, size: int) -> None:
        self.path, self.size = path, size
        self.received = path.stat().st_size if path.exists() else 0
        self.resumed = self.received > 0
        self.asked_s = self._heard_s = time.monotonic()

    @property
    def complete(self) -> bool:
        return self.received >= self.size

    @property
    def stalled(self) -> bool:
        return time.monotonic() - self.asked_s > (_ASK_RARELY_S if self.neglected else ASK_AGAIN_S)

    @property
    def neglected(self) -> bool:
        """The sender may have cancelled it, so it gives way to any other command for its label."""
        return time.monotonic() - self._heard_s > NEGLECTED_S

    def append(self, data: bytes) -> None:
        with self.path.open("ab") as file:
            file.write(data[: self.size - self.received + 1])
            file.flush()
            os.fsync(file.fileno())
            self.received = file.tell()
        self._heard_s = time.monotonic()

    def discard(self) -> None:
        self.path.unlink(missing_ok=True)
        self.received, self.resumed = 0, False


class Transfer(PartFile):
    """A model package that is being received."""

    def __init__(
        self,
        command_id: str,
        manifest: Manifest,
        folder: Path,
        *,
        shadow: bool = False,
        allow_loss: bool = False,
    ) -> None:
        self.command_id = command_id
        self.shadow, self.allow_loss = shadow, allow_loss
        self.action = "install_shadow" if shadow else "install_model"
        self.manifest = manifest
        self.bundle = f"bundle-{manifest.serial}-{_digest(manifest.model_dump_json())}"
        incoming = folder / "incoming"
        incoming.mkdir(parents=True, exist_ok=True)
        label = _digest(manifest.label)  # A label is free text, so no part of a path.
        label = f"shadow{label}" if shadow else label
        self.path = incoming / f"{label}-{self.bundle}.part"
        self.testing_flag = self.path.with_suffix(".testing")
        for other in incoming.glob(f"{label}-*"):
            if other.stem != self.path.stem:
                other.unlink()
        self._copy_if_here(folder / self.bundle)
        super().__init__(self.path, manifest.size)

    def _copy_if_here(self, bundle: Path) -> None:
        """A model that has run in shadow need not cross the network again."""
        with contextlib.suppress(OSError):
            content = b"".join((bundle / file.name).read_bytes() for file in self.manifest.files)
            self.path.write_bytes(content)

    def files(self) -> dict[str, bytes]:
        """Raises ValueError unless every byte is the one that was signed."""
        return self.manifest.split(self.path.read_bytes())

    def discard(self) -> None:
        super().discard()
        self.testing_flag.unlink(missing_ok=True)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]

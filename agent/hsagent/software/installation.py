"""An installed kiosk's software: which release runs, and which releases may replace it.

Everything is in one folder, /opt/hsagent, which only root can write:

    a, b          two virtual environments, the slots
    current       a link to the slot that runs
    staged        a link to the other, once it holds a tested release
    previous      a link to the slot to go back to, while `current` is on trial
    failure       the ID of the last order that failed, and on the next line why
    software.pub  the key that releases must be signed with

A slot that an upgrade filled also has `serial`, its release's, and `order`, its order's ID.
systemd/switch-release.sh moves the links.
"""

import platform
import sys
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Self

from hsagent.errors import UserError
from hsagent.messages.release import (
    Release,
    ReleaseRefused,
    SignedRelease,
    Wheel,
    library_name,
    version_numbers,
)
from hsbridge.versions import dotted, glibc_version

PYTHON = dotted(sys.version_info[:2])
SITE_PACKAGES = Path("lib", f"python{PYTHON}", "site-packages")


@dataclass(frozen=True)
class Installation:
    slot: Path  # The one that this program runs from.

    @classmethod
    def find(cls) -> Self | None:
        """This program's, or None if systemd/install.sh did not install it."""
        slot = Path(sys.prefix).resolve()
        is_slot = slot.name in ("a", "b") and (slot.parent / "current").is_symlink()
        return cls(slot) if is_slot else None

    @property
    def folder(self) -> Path:
        return self.slot.parent

    @property
    def serial(self) -> int:
        """That of the running release, or 0 if the installer put it here."""
        serial = _text(self.slot / "serial")
        return int(serial) if serial.isdecimal() else 0

    @property
    def version(self) -> str:
        return next(version for name, version in self.libraries() if name == "hsagent")

    @property
    def rank(self) -> tuple[tuple[int, ...], int]:
        return version_numbers(self.version), self.serial

    @property
    def is_on_trial(self) -> bool:
        return (self.folder / "previous").is_symlink()

    def has_staged(self, order_id: str) -> bool:
        return _text(self.folder / "staged" / "order") == order_id

    def failure(self, order_id: str) -> str | None:
        """Why the updater gave this order up, if it did."""
        failed_id, _, reason = _text(self.folder / "failure").partition("\n")
        return reason if failed_id == order_id else None

    def libraries(self) -> dict[tuple[str, str], Path]:
        """Each installed library's metadata folder, by its name and version."""
        found = (self.slot / SITE_PACKAGES).glob("*-*.dist-info")
        named = ((path.stem.rsplit("-", 1), path) for path in found)
        return {(library_name(name), version): path for (name, version), path in named}

    def files_of(self, library: tuple[str, str]) -> list[Path]:
        """A library's files, from the top of site-packages. Its commands are left out."""
        files = metadata.PathDistribution(self.libraries()[library]).files or []
        return [Path(file) for file in files if ".." not in file.parts]

    def lacks(self, release: Release) -> list[Wheel]:
        """The wheels that must be brought here. Builds of hsagent may share a version."""
        here = self.libraries().keys() - {("hsagent", release.version)}
        return [wheel for wheel in release.wheels if wheel.library not in here]

    def verify(self, signed: SignedRelease) -> Release:
        """The release, if it is signed for this fleet and this board. Raises ReleaseRefused."""
        from hsagent.models.updates.signing import is_signed_by, read_public_key

        try:
            key = read_public_key(self.folder / "software.pub")
        except UserError:
            raise ReleaseRefused(
                "release_no_key", "this kiosk has no software key: see install.sh --software-key"
            ) from None
        if not signed.signature:
            raise ReleaseRefused("release_unsigned", "the release is not signed")
        if not is_signed_by(signed, key):
            raise ReleaseRefused(
                "release_unsigned",
                "the signature does not match this kiosk's software key: "
                "the release was altered, or signed with another key",
            )
        release, machine, glibc = signed.read(), platform.machine(), glibc_version() or (0,)
        fits = (release.machine, release.python) == (machine, PYTHON)
        if not fits or glibc < version_numbers(release.glibc):
            raise ReleaseRefused(
                "release_wrong_board",
                f"the release is for {release.platform}, and this kiosk is {machine} "
                f"with Python {PYTHON} and glibc {dotted(glibc)}",
            )
        return release

    def require_newer(self, release: Release) -> None:
        if release.rank == self.rank:
            raise ReleaseRefused("release_in_use", f"{release.version} is already in use")
        if release.rank < self.rank:
            own = "build of it" if release.version == self.version else self.version
            raise ReleaseRefused(
                "release_older", f"this {release.version} is older than the kiosk's {own}"
            )


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace").strip()
    except OSError:
        return ""

"""The page's requests that upgrade the kiosk from a USB stick."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hsagent.host.usb import folders_on, usb_stick
from hsagent.kiosk.loop import Kiosk
from hsagent.messages.release import RELEASE_SUFFIX, Release, ReleaseRefused, read_header
from hsagent.ui.refusal import Refusal

log = logging.getLogger(__name__)

# A stick may hold releases for several boards. The refusal that came nearest to passing is told.
_NEAREST_FIRST = ("release_in_use", "release_older", "release_wrong_board", "release_unsigned")


class UpgradeRequests:
    def __init__(self, kiosk: Kiosk) -> None:
        self._releases = kiosk.delivery.releases

    def find_release(self) -> dict[str, Any]:
        """The newest release on the stick that this kiosk would take."""
        with usb_stick() as stick, _refusing():
            _, release = self._newest(stick)
        return {"version": release.version, "serial": release.serial}

    def install_release(self, serial: int) -> None:
        """Copy it from the stick, unless the stick was changed after it was read."""
        with usb_stick() as stick, _refusing():
            path, release = self._newest(stick)
            if release.serial != serial:
                raise Refusal("release_missing")
            self._releases.take_file(path)
        log.info("Release %s was copied from a USB stick.", release.version)

    def _newest(self, stick: Path) -> tuple[Path, Release]:
        found, refusals = [], []
        for path in _release_files(stick):
            try:
                with path.open("rb") as file:
                    found.append((path, self._releases.check(read_header(file))))
            except ReleaseRefused as refusal:
                name = os.fsencode(path.name).decode(errors="replace")
                refusals.append(Refusal(refusal.code, f"{name}: {refusal}"))
        if not found:
            nearest = (each for code in _NEAREST_FIRST for each in refusals if each.code == code)
            raise next(nearest, refusals[0] if refusals else Refusal("release_missing"))
        return max(found, key=lambda each: each[1].rank)


def _release_files(stick: Path) -> Iterator[Path]:
    for folder in folders_on(stick):
        for path in sorted(folder.glob("[!.]*")):  # A Mac leaves a "._" twin of every file.
            if path.suffix.lower() == RELEASE_SUFFIX and path.is_file():
                yield path


@contextmanager
def _refusing() -> Iterator[None]:
    try:
        yield
    except ReleaseRefused as refusal:
        raise Refusal(refusal.code, str(refusal)) from None

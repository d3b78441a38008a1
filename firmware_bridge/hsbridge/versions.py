"""The versions of glibc and BlueZ that LiteRT and bleak need, and those that this system has.

An installer can run this file before anything is installed, so it imports only the standard
library and keeps to Python 3.8. It prints each shortfall; with `--litert` it prints the pip
requirement that works here instead, or exits 1 if there is none.
"""

from __future__ import annotations

import os
import platform
import re
import subprocess
import sys
from importlib import metadata

BLUEZ_NEEDED = (5, 55)
# LiteRT's aarch64 wheels need more than their tags say, so pip installs ones that can't load.
GLIBC_NEEDED = (2, 34)
OLDER_LITERT = "2.0.3"
GLIBC_NEEDED_BY_OLDER_LITERT = (2, 29)

_BLUEZ_PROGRAMS = (
    "bluetoothctl",
    "/usr/libexec/bluetooth/bluetoothd",
    "/usr/lib/bluetooth/bluetoothd",
)


def dotted(version: tuple[int, ...]) -> str:
    return ".".join(map(str, version))


def glibc_version() -> tuple[int, ...] | None:
    """This system's glibc version, or None if it has another C library."""
    try:
        return _parse(os.confstr("CS_GNU_LIBC_VERSION") or "")
    except (AttributeError, OSError, ValueError):
        return None


def bluez_version() -> tuple[int, ...] | None:
    """The installed BlueZ's version, or None if there is none."""
    for program in _BLUEZ_PROGRAMS:
        try:
            done = subprocess.run([program, "--version"], capture_output=True, timeout=10)
        except (OSError, subprocess.TimeoutExpired):
            continue
        if version := _parse(done.stdout.decode(errors="replace")):
            return version
    return None


def litert_requirement() -> str | None:
    """What to give pip for a LiteRT that loads on this system, or None if no release does."""
    glibc = glibc_version()
    if platform.machine() != "aarch64" or glibc is None or glibc >= GLIBC_NEEDED:
        return "ai-edge-litert"
    return f"ai-edge-litert=={OLDER_LITERT}" if glibc >= GLIBC_NEEDED_BY_OLDER_LITERT else None


def glibc_fault() -> str | None:
    """Why this system can't load the LiteRT that is installed, or else the current one."""
    requirement, glibc = litert_requirement(), glibc_version()
    if glibc is None or requirement == "ai-edge-litert":
        return None
    found = f"this system has glibc {dotted(glibc)}"
    if requirement is None:
        needed = dotted(GLIBC_NEEDED_BY_OLDER_LITERT)
        return f"{found}, and LiteRT needs {needed} or later: upgrade the operating system"
    try:
        if (_parse(metadata.version("ai-edge-litert")) or ()) <= (_parse(OLDER_LITERT) or ()):
            return None
    except metadata.PackageNotFoundError:
        pass
    return f"{found}, and current LiteRT needs {dotted(GLIBC_NEEDED)}: pip install {requirement}"


def litert_fault(error: BaseException | None = None) -> str:
    """The cause and remedy of `error`, which importing LiteRT raised."""
    if fault := glibc_fault():
        return fault
    if error is None or getattr(error, "name", "") in (
        "ai_edge_litert",
        "ai_edge_litert.interpreter",
    ):
        return "no TFLite runtime is installed: pip install ai-edge-litert"
    needed, glibc = re.search(r"GLIBC_([\d.]+)", str(error)), glibc_version()
    if needed and glibc:
        return (
            f"this system has glibc {dotted(glibc)}, and the installed LiteRT needs {needed[1]}: "
            f"pip install ai-edge-litert=={OLDER_LITERT}, or upgrade the operating system"
        )
    return f"LiteRT is installed but won't load ({error}): install ai-edge-litert again"


def bluez_fault() -> str | None:
    """Why the installed BlueZ can't serve bleak. None if it can, or if there is none."""
    version = bluez_version()
    return bluez_too_old(version) if version and version < BLUEZ_NEEDED else None


def bluez_too_old(version: tuple[int, ...] | None) -> str:
    found = f"BlueZ {dotted(version)}" if version else "an old BlueZ"
    return (
        f"this system has {found}, and Bluetooth stethoscopes need {dotted(BLUEZ_NEEDED)} or "
        "later: upgrade the operating system, or use a wired stethoscope with --device audio"
    )


def _parse(text: str) -> tuple[int, ...] | None:
    found = re.search(r"\d+(\.\d+)+", text)
    return tuple(map(int, found[0].split("."))) if found else None


if __name__ == "__main__":
    if sys.argv[1:] == ["--litert"]:
        print(litert_requirement() or sys.exit(glibc_fault()))
    else:
        for shortfall in filter(None, (glibc_fault(), bluez_fault())):
            print(shortfall)

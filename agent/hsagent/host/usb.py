"""Mounts a USB stick through UDisks, and unmounts it afterwards so that it can be pulled out."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hsagent.host.bus import HostError, Service

_NAME = "org.freedesktop.UDisks2"
_BLOCK, _DRIVE, _FILESYSTEM = (f"{_NAME}.{part}" for part in ("Block", "Drive", "Filesystem"))
_AUTOMOUNTS = ("/media/", "/run/media/")


@contextmanager
def usb_stick() -> Iterator[Path]:
    """The top folder of the one stick that is plugged in; of its largest partition, if several."""
    with Service(_NAME) as udisks:
        volume, mounted = _find(udisks)
        if mounted:  # By the desktop, for its own user alone.
            udisks.call(volume, f"{_FILESYSTEM}.Unmount", "a{sv}", {})
        (folder,) = udisks.call(volume, f"{_FILESYSTEM}.Mount", "a{sv}", {})
        try:
            yield Path(folder)
        except BaseException:
            with suppress(HostError):  # The first fault is the one to tell.
                udisks.call(volume, f"{_FILESYSTEM}.Unmount", "a{sv}", {})
            raise
        udisks.call(volume, f"{_FILESYSTEM}.Unmount", "a{sv}", {})


def folders_on(folder: Path, depth: int = 2) -> Iterator[Path]:
    """A stick's top folder, and those that a person may have made in it, down to `depth`."""
    yield folder
    try:
        inside = sorted(folder.iterdir()) if depth else []
    except OSError:  # Such as lost+found.
        return
    for path in inside:
        if not path.name.startswith((".", "$")) and not path.is_symlink() and path.is_dir():
            yield from folders_on(path, depth - 1)


def _find(udisks: Service) -> tuple[str, bool]:
    method = "org.freedesktop.DBus.ObjectManager.GetManagedObjects"
    (objects,) = udisks.call("/org/freedesktop/UDisks2", method)
    volumes: dict[str, list[tuple[int, str, bool]]] = {}
    in_use = set()  # A board may run from a USB disk, which is no stick.
    for path, parts in objects.items():
        if _FILESYSTEM not in parts:
            continue
        drive = parts[_BLOCK]["Drive"]
        places = [os.fsdecode(raw).rstrip("\0") for raw in parts[_FILESYSTEM]["MountPoints"]]
        if any(not place.startswith(_AUTOMOUNTS) for place in places):
            in_use.add(drive)
        if objects.get(drive, {}).get(_DRIVE, {}).get("ConnectionBus") == "usb":
            volumes.setdefault(drive, []).append((parts[_BLOCK]["Size"], path, bool(places)))
    sticks = [partitions for drive, partitions in volumes.items() if drive not in in_use]
    if len(sticks) != 1:
        raise HostError("usb_several" if sticks else "usb_missing")
    _, volume, mounted = max(sticks[0])
    return volume, mounted

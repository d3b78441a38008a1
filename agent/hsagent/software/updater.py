"""Fills the idle slot with an ordered release, tests it, and marks it as staged.

hsagent-updater.service runs it as root, from the release that is in use, while the kiosk works on.
The state folder is the unprivileged agent's, so nothing in it is trusted: the signature is checked
again, and the wheels are checked as they are copied out. Until the last step nothing that runs has
changed, so it may be killed at any moment.
"""

import fcntl
import json
import os
import shutil
import stat
import subprocess
import sys
import tempfile
import venv
from pathlib import Path
from typing import Any, BinaryIO

from hsagent.files.durable import sync_folder, write_atomically
from hsagent.messages.release import MAX_HEADER_BYTES, Release
from hsagent.software.installation import SITE_PACKAGES, Installation
from hsagent.software.order import ORDER_NAME, Order, wheel_path

INSTALL_TIMEOUT_S = 1200
SELF_TEST_TIMEOUT_S = 300


def prepare(installation: Installation, state_dir: Path) -> str:
    """Carry out the state folder's order, and say how it went."""
    folder = installation.folder
    lock = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(lock, fcntl.LOCK_EX)  # The installer and the switch take it too.
        with _open_plain(state_dir / ORDER_NAME) as file:
            order = Order.model_validate_json(file.read(2 * MAX_HEADER_BYTES))
        is_settled = installation.has_staged(order.id) or installation.failure(order.id)
        is_current = (folder / "current").resolve() == installation.slot
        if is_settled or installation.is_on_trial or not is_current:
            return "There is nothing to do."
        try:
            release = installation.verify(order.signed)
            installation.require_newer(release)
            _stage(installation, release, order.id, state_dir)
        except (ValueError, OSError) as error:
            reason = f"was not installed: {' '.join(str(error).split())[:400]}"
            write_atomically(folder / "failure", f"{order.id}\n{reason}\n".encode())
            return f"The release {reason}"
        return f"{release.version} is staged."
    finally:
        os.close(lock)


def _stage(installation: Installation, release: Release, order_id: str, state_dir: Path) -> None:
    folder = installation.folder
    slot, scratch = folder / ("b" if installation.slot.name == "a" else "a"), folder / "scratch"
    (folder / "staged").unlink(missing_ok=True)
    sync_folder(folder)
    try:
        for leftover in (slot, scratch):
            if leftover.exists():
                shutil.rmtree(leftover)
        scratch.mkdir(mode=0o700)
        wheels = _copy_wheels(installation, release, state_dir, scratch)
        venv.create(slot, symlinks=True)
        _link_libraries(installation, release, slot)
        # With no index, pip also refuses a release that lacks a library which another needs.
        pip = [slot / "bin/python", "-I", "-m", "pip", "--isolated", "--disable-pip-version-check"]
        install = [*pip, "install", "--quiet", "--no-index", "--no-cache-dir", *wheels]
        _run("pip", install, INSTALL_TIMEOUT_S, TMPDIR=scratch, PIP_CONFIG_FILE=os.devnull)
        _self_test(slot, state_dir.stat())
        (slot / "serial").write_text(f"{release.serial}\n")
        (slot / "order").write_text(f"{order_id}\n")
        _run("sync", ["sync", "-f", slot], INSTALL_TIMEOUT_S)
    except BaseException:
        shutil.rmtree(slot, ignore_errors=True)  # It may have filled the card.
        raise
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
    (folder / "staged").symlink_to(slot.name)
    sync_folder(folder)


def _copy_wheels(
    installation: Installation, release: Release, state_dir: Path, scratch: Path
) -> list[str]:
    """Returns the copies as pip's requirements."""
    wanted = []
    for wheel in installation.lacks(release):
        copy = scratch / wheel.name
        with _open_plain(wheel_path(state_dir, wheel)) as source, copy.open("wb") as target:
            target.writelines(wheel.blocks(source))
        wanted.append(f"{copy}[audio]" if wheel.library[0] == "hsagent" else str(copy))
    return wanted


def _link_libraries(installation: Installation, release: Release, slot: Path) -> None:
    """Share the unchanged libraries' files between the slots, which spares the card 400 MB."""
    lacking = installation.lacks(release)
    kept = [wheel.library for wheel in release.wheels if wheel not in lacking]
    if all(wheel.library[0] != "pip" for wheel in release.wheels):
        kept += [library for library in installation.libraries() if library[0] == "pip"]
    for file in {file for library in kept for file in installation.files_of(library)}:
        source, target = installation.slot / SITE_PACKAGES / file, slot / SITE_PACKAGES / file
        if source.exists():  # Compiled files are listed even if they were never made.
            target.parent.mkdir(parents=True, exist_ok=True)
            target.hardlink_to(source)


def _self_test(slot: Path, owner: os.stat_result) -> None:
    """Screen a simulated recording with the new release, as the kiosk's user, in a new folder."""
    with tempfile.TemporaryDirectory() as home:
        os.chown(home, owner.st_uid, owner.st_gid)
        run = ["run", "--device", "simulator", "--fast", "--no-ui", "--json", "--state-dir", home]
        command = [slot / "bin/hsagent", *run]
        printed = _run("its self-test", command, SELF_TEST_TIMEOUT_S, owner, HOME=home)
    try:
        has_findings = bool(json.loads(printed.splitlines()[0])["findings"])
    except (ValueError, LookupError, TypeError):
        has_findings = False
    if not has_findings:
        raise ValueError("its self-test found nothing in a simulated recording")


def _run(
    what: str,
    command: list[Any],
    timeout_s: float,
    owner: os.stat_result | None = None,
    **variables: str | Path,
) -> str:
    user: dict[str, Any] = {}
    if owner and os.geteuid() == 0:
        user = {"user": owner.st_uid, "group": owner.st_gid, "extra_groups": []}
    try:
        done = subprocess.run(
            command,
            env={"PATH": os.environ.get("PATH", os.defpath), **variables},
            cwd="/",
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=timeout_s,
            **user,
        )
    except subprocess.TimeoutExpired:
        raise ValueError(f"{what} did not end in {timeout_s:.0f} s") from None
    if done.returncode:
        last_words = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise ValueError(f"{what} failed: {last_words or f'status {done.returncode}'}")
    return done.stdout.decode(errors="replace")


def _open_plain(path: Path) -> BinaryIO:
    """Open a file, but not a link, a pipe or a device that was left in its place."""
    if not stat.S_ISREG(path.lstat().st_mode):
        raise ValueError(f"{path} is not a plain file")
    return os.fdopen(os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK), "rb")


if __name__ == "__main__":
    print(prepare(Installation(Path(sys.prefix).resolve()), Path(sys.argv[1])))

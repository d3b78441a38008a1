"""Small releases of real wheels, and an installed kiosk for them to upgrade.

Run as a program, it kills the updater or a snapshot before each of its disk operations in turn.
"""

import itertools
import json
import os
import platform
import shlex
import shutil
import signal
import subprocess
import sys
import sysconfig
import venv
import zipfile
from importlib import metadata
from pathlib import Path
from random import Random

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from hsagent.messages.release import read_header
from hsagent.software import packing, snapshot, updater
from hsagent.software.installation import SITE_PACKAGES, Installation
from hsagent.software.order import ORDER_NAME, Order, wheel_path
from tests.support.crashes import fork
from tests.support.delivery import REPOSITORY

KEY = Ed25519PrivateKey.from_private_bytes(bytes(range(32)))
PYTHON_TAG = f"cp3{sys.version_info.minor}"
NATIVE = f"{PYTHON_TAG}-{PYTHON_TAG}-linux_{platform.machine()}"

# A release that only passes the self-test, with the help of its two libraries.
STUB = """
import json, steady, changing
def main():
    print(json.dumps({"findings": {"steady": steady.VERSION, "changing": changing.VERSION}}))
"""

# A release that is this checkout's agent under another version, and waits less.
AGENT = f"""
import os, site, sys
def main():
    if "--json" in sys.argv:  # The real self-test takes seconds, and has a test of its own.
        return print('{{"findings": true}}')
    site.addsitedir({sysconfig.get_path("purelib")!r})
    sys.path.append({str(REPOSITORY)!r})
    import hsagent, hsagent.cli
    from hsagent.kiosk import delivery, upgrading
    hsagent.__version__ = VERSION
    delivery.UPKEEP_S, upgrading.UNUSED_S, upgrading.STEADY_S = 0.2, 1.0, 0.5
    upgrading.UNUSED_AFTER_STICK_S = 0.0
    globals().get("before", str)()
    hsagent.cli.main()
"""


def wheel(folder, name, version, code="", tags="py3-none-any", filler_bytes=0, requires=()):
    module = "kiosk_program" if name == "hsagent" else name
    about = f"{name}-{version}.dist-info"
    needs = "".join(f"Requires-Dist: {each}\n" for each in requires)
    files = {
        f"{module}.py": f"VERSION = {version!r}\n{code}",
        f"{module}-{version}.bin": Random(name + version).randbytes(filler_bytes),
        f"{about}/METADATA": f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n{needs}",
        f"{about}/WHEEL": f"Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: {tags}\n",
    }
    if name == "hsagent":
        files[f"{about}/entry_points.txt"] = f"[console_scripts]\nhsagent = {module}:main\n"
    files[f"{about}/RECORD"] = "".join(f"{file},,\n" for file in [*files, f"{about}/RECORD"])
    folder.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(path := folder / f"{name}-{version}-{tags}.whl", "w") as archive:
        for file, content in files.items():
            archive.writestr(zipfile.ZipInfo(file), content)
    return path


def wheels(folder, version, code=STUB, changing="1.0", tags=NATIVE, filler_bytes=0):
    wheel(folder, "steady", "1.0", tags=tags, filler_bytes=300_000)
    if changing:
        wheel(folder, "changing", changing, filler_bytes=40_000)
    wheel(folder, "hsagent", version, code, filler_bytes=filler_bytes, requires=["changing"])
    return folder


def release_file(folder, version="2.0", *, key=KEY, serial=None, **more):
    made = wheels(folder / f"wheels-{len(list(folder.glob('wheels-*')))}", version, **more)
    release = packing.describe(made)
    release.serial = serial or release.serial
    packing.write_release(release, made, key, path := made.with_suffix(".hsrelease"))
    return path


def install(folder, code=STUB):
    """Version 1.0 in slot a, as the installer leaves it."""
    slot = folder / "opt" / "a"
    venv.create(slot, symlinks=True)
    site = slot / SITE_PACKAGES
    pip = metadata.distribution("pip")
    for name in {file.parts[0] for file in pip.files} - {".."}:
        shutil.copytree(pip.locate_file(name), site / name, copy_function=_link_or_copy)
    for path in wheels(folder / "installed", "1.0", code).iterdir():
        with zipfile.ZipFile(path) as archive:
            archive.extractall(site)
    command = slot / "bin/hsagent"
    command.write_text(f"#!{slot}/bin/python\nimport kiosk_program\nkiosk_program.main()\n")
    command.chmod(0o755)
    (slot.parent / "current").symlink_to("a")
    public = KEY.public_key().public_bytes(Encoding.PEM, PublicFormat.SubjectPublicKeyInfo)
    (slot.parent / "software.pub").write_bytes(public)
    return Installation(slot)


def _link_or_copy(source, target):
    try:
        os.link(source, target)
    except OSError:
        shutil.copy2(source, target)


def place_order(state_dir, file, order_id="order-1"):
    """What an agent leaves for the updater, with no check of any kind."""
    with file.open("rb") as opened:
        signed = read_header(opened)
        for each in signed.read().wheels:
            (path := wheel_path(state_dir, each)).parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(opened.read(each.size))
    (state_dir / ORDER_NAME).write_text(Order(id=order_id, signed=signed).model_dump_json())


def without_sync(folder):
    """A PATH whose `sync` does nothing: the real one waits for everyone's writes to the disk."""
    (folder := folder / "no-sync").mkdir()
    (folder / "sync").symlink_to(shutil.which("true"))
    return f"{folder}:{os.environ['PATH']}"


def switch(step, opt, state_dir, **environment):
    """Run the line that the unit has for `step`, such as ExecStartPre. Returns its status."""
    unit = (REPOSITORY / "systemd/hsagent-updater.conf").read_text().splitlines()
    (line,) = (line for line in unit if line.startswith(f"{step}="))
    places = {"/opt/hsagent": opt, "/var/lib/hsagent": state_dir}
    arguments = [places.get(word, word) for word in shlex.split(line)[1:]]
    command = [REPOSITORY / "systemd/switch-release.sh", *arguments]
    return subprocess.run(command, env=os.environ | environment).returncode


_TOUCHES_DISK = (
    *("write", "writelines", "fsync", "replace", "rename", "unlink", "mkdir", "rmdir"),
    *("link", "symlink", "fork_exec"),
)


def _killed_at(step, work, *, once_a_line=None):
    """Whether `work` got as far as that step. A loop in the file `once_a_line` is one step."""

    def doomed():
        steps, seen = itertools.count(), set()

        def count(frame, event, function):
            if event != "c_call" or function.__name__ not in _TOUCHES_DISK:
                return
            if once_a_line:
                while frame.f_code.co_filename != once_a_line:
                    frame = frame.f_back
                if frame.f_lineno in seen:
                    return
                seen.add(frame.f_lineno)
            if next(steps) == step:
                os.kill(os.getpid(), signal.SIGKILL)

        sys.setprofile(count)
        work()

    status = os.waitstatus_to_exitcode(os.waitpid(fork(doomed), 0)[1])
    assert status in (0, -signal.SIGKILL)
    return bool(status)


def cut_updater(opt, state_dir):
    """Each run starts on what the last one left. Prints what each link then leads to."""
    installation = Installation(Path(opt, "a"))
    for step in itertools.count():
        killed = _killed_at(
            step,
            lambda: updater.prepare(installation, Path(state_dir)),
            once_a_line=updater.__file__,
        )
        links = [link for link in Path(opt).iterdir() if link.is_symlink()]
        printed = {link.name: subprocess.check_output(link / "bin/hsagent") for link in links}
        print(json.dumps({name: json.loads(text)["findings"] for name, text in printed.items()}))
        sys.stdout.flush()
        if not killed:
            return


def cut_snapshot(action, state_dir):
    """Leaves a copy of the folder for each step, as the kill left it."""
    work = getattr(snapshot, action)
    for step in itertools.count():
        subprocess.run(["cp", "-a", state_dir, copy := f"{state_dir}-cut-{step}"], check=True)
        if not _killed_at(step, lambda: work(Path(copy), Path("a"))):
            return


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])

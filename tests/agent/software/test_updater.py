"""The privileged half: it trusts nothing that the agent left, and touches nothing that runs."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from hsagent.software import updater
from hsagent.software.installation import SITE_PACKAGES
from tests.support.delivery import run_module
from tests.support.releases import NATIVE, PYTHON_TAG, place_order, release_file

OLD, NEW = {"steady": "1.0", "changing": "1.0"}, {"steady": "1.0", "changing": "1.1"}


def test_killed_at_every_step_it_leaves_the_old_release_whole(tmp_path, state, installation):
    opt = installation.folder
    place_order(state, release_file(tmp_path, changing="1.1"))
    done = run_module("tests.support.releases", "cut_updater", opt, state)
    assert done.returncode == 0, done.stderr
    seen = [json.loads(line) for line in done.stdout.splitlines()]
    assert len(seen) > 12
    assert all(each in ({"current": OLD}, {"current": OLD, "staged": NEW}) for each in seen)
    assert seen[-1] == {"current": OLD, "staged": NEW} and installation.has_staged("order-1")
    old, new = (opt / slot / SITE_PACKAGES for slot in "ab")
    assert (new / "steady.py").samefile(old / "steady.py")
    assert [path.name for path in new.glob("changing-*.bin")] == ["changing-1.1.bin"]


def _edit_order(old, new):
    def edit(state):
        order = json.loads((state / "upgrade.json").read_text())
        order["signed"] |= new(order["signed"][old])
        (state / "upgrade.json").write_text(json.dumps(order))

    return edit


def _alter_wheels(state):
    for path in (state / "upgrade-wheels").iterdir():
        path.write_bytes(path.read_bytes()[:-1] + b"!")


def _pipe_for_wheels(state):
    for path in (state / "upgrade-wheels").iterdir():
        path.unlink()
        os.mkfifo(path)


@pytest.mark.parametrize(
    ("release", "tamper", "reason"),
    [
        ({}, _edit_order("signature", lambda _: {"signature": ""}), "is not signed"),
        ({"key": Ed25519PrivateKey.generate()}, str, "signed with another key"),
        ({}, _edit_order("manifest", lambda m: {"manifest": m.replace("2.0", "3.0")}), "altered"),
        ({}, _alter_wheels, "does not match its checksum"),
        ({}, _pipe_for_wheels, "not a plain file"),
        ({"version": "0.9"}, str, "this 0.9 is older than the kiosk's 1.0"),
        ({"tags": f"{PYTHON_TAG}-{PYTHON_TAG}-linux_s390x"}, str, "is for s390x with"),
        ({"tags": NATIVE.replace(PYTHON_TAG, "cp399")}, str, "with Python 3.99"),
        ({"tags": NATIVE.replace("linux", "manylinux_2_99")}, str, "glibc 2.99 or later"),
        ({"changing": None}, str, "pip failed: ERROR: No matching distribution found for changing"),
        ({"code": "import lost"}, str, "self-test failed: ModuleNotFoundError"),
        ({"code": "def main(): print('{\"findings\": {}}')"}, str, "self-test found nothing"),
    ],
)
def test_a_bad_release_is_refused_with_the_reason(
    tmp_path, state, installation, release, tamper, reason
):
    place_order(state, release_file(tmp_path, **release))
    tamper(state)
    updater.prepare(installation, state)
    assert reason in installation.failure("order-1")
    left = sorted(path.name for path in installation.folder.iterdir())
    assert left == ["a", "current", "failure", "software.pub"]


def test_of_two_builds_of_one_version_only_the_later_is_taken(tmp_path, state, installation):
    (installation.slot / "serial").write_text("20\n")
    for serial, reason in [(19, "older than the kiosk's build of it"), (20, "already in use")]:
        place_order(state, release_file(tmp_path, "1.0", serial=serial), f"order-{serial}")
        updater.prepare(installation, state)
        assert reason in installation.failure(f"order-{serial}")
    code = 'def main(): print(\'{"findings": "rebuilt"}\')'
    place_order(state, release_file(tmp_path, "1.0", serial=21, code=code))
    assert updater.prepare(installation, state) == "1.0 is staged."
    assert b"rebuilt" in subprocess.check_output(installation.folder / "staged/bin/hsagent")


def test_the_slot_to_go_back_to_is_left_alone_during_a_trial(tmp_path, state, installation):
    (installation.folder / "b").mkdir()
    (installation.folder / "previous").symlink_to("b")
    place_order(state, release_file(tmp_path))
    assert updater.prepare(installation, state) == "There is nothing to do."
    assert not any((installation.folder / "b").iterdir())


def test_this_release_passes_the_self_test(tmp_path):
    updater._self_test(Path(sys.prefix), tmp_path.stat())

import subprocess
import sys

import pytest

from hsbridge import versions


@pytest.fixture
def system(monkeypatch):
    def be(machine, glibc, litert):
        monkeypatch.setattr(versions.platform, "machine", lambda: machine)
        monkeypatch.setattr(versions.os, "confstr", lambda _: f"glibc {glibc}")
        monkeypatch.setattr(versions.metadata, "version", lambda _: litert)

    return be


@pytest.mark.parametrize(
    ("machine", "glibc", "litert", "requirement", "words"),
    [
        ("aarch64", "2.36", "2.4.1", "ai-edge-litert", None),
        ("aarch64", "2.34", "2.4.1", "ai-edge-litert", None),
        ("x86_64", "2.31", "2.4.1", "ai-edge-litert", None),
        ("aarch64", "2.31", "2.0.3", "ai-edge-litert==2.0.3", None),
        ("aarch64", "2.31", "2.1.2", "ai-edge-litert==2.0.3", ["2.31", "2.34", "==2.0.3"]),
        ("aarch64", "2.27", "2.0.3", None, ["2.27", "2.29", "upgrade"]),
    ],
)
def test_glibc_decides_which_litert_loads(system, machine, glibc, litert, requirement, words):
    system(machine, glibc, litert)
    assert versions.litert_requirement() == requirement
    if words:
        assert all(word in versions.litert_fault(ImportError("a library")) for word in words)
    else:
        assert versions.glibc_fault() is None


def test_a_litert_that_will_not_load_is_not_called_missing(system):
    system("x86_64", "2.31", "2.4.1")
    absent = ModuleNotFoundError(name="ai_edge_litert")
    assert versions.litert_fault(absent).startswith("no TFLite runtime is installed")
    too_new = ImportError("/lib/libc.so.6: version `GLIBC_2.38' not found")
    assert "has glibc 2.31, and the installed LiteRT needs 2.38" in versions.litert_fault(too_new)
    assert "libfoo.so" in versions.litert_fault(ImportError("libfoo.so: cannot open"))


@pytest.mark.parametrize(("version", "is_too_old"), [("5.53", True), ("5.55", False)])
def test_an_installer_can_run_it_with_nothing_installed(tmp_path, version, is_too_old):
    (tmp_path / "bluetoothctl").write_text(f"#!/bin/sh\necho bluetoothctl: {version}\n")
    (tmp_path / "bluetoothctl").chmod(0o755)
    command = [sys.executable, "-S", versions.__file__]
    printed = subprocess.check_output(command, env={"PATH": str(tmp_path)}, text=True)
    assert ("BlueZ 5.53, and Bluetooth stethoscopes need 5.55" in printed) == is_too_old
    assert ("BlueZ" in printed) == is_too_old

import ast
import re
from pathlib import Path

import pytest

import hsbridge
from hsagent.doctor import checkup
from hsagent.doctor.codes import CODES
from hsagent.settings import Settings
from hsbridge import versions
from hsbridge.stream import LinkChange
from tests.support.bluez import bluez
from tests.support.stethoscope import VirtualStethoscope


def first_checks(settings, link=None):
    """System, adapter and device. The generator runs no others."""
    checks = checkup.check_up(settings, link)
    return [next(checks) for _ in range(3)]


@pytest.fixture
def jetpack_5(monkeypatch):
    monkeypatch.setattr(versions.platform, "machine", lambda: "aarch64")
    monkeypatch.setattr(versions, "glibc_version", lambda: (2, 31))
    monkeypatch.setattr(versions, "bluez_version", lambda: (5, 53))
    monkeypatch.setattr(versions.metadata, "version", lambda _: "2.4.1")
    with bluez(VirtualStethoscope([]), version=(5, 53)):
        yield


def test_jetpack_5_is_told_both_versions(jetpack_5):
    system, adapter, device = first_checks(Settings())
    assert (system.verdict, system.code) == ("FAULT", "glibc_too_old")
    assert re.search(r"glibc 2\.31.*2\.34.*==2\.0\.3.*BlueZ 5\.53.*5\.55", system.detail)
    assert (adapter.verdict, adapter.code, device.code) == ("FAULT", "bluez_too_old", "not_checked")


def test_with_the_older_litert_it_needs_only_a_wired_stethoscope(jetpack_5, monkeypatch):
    monkeypatch.setattr(versions.metadata, "version", lambda _: "2.0.3")
    checks = first_checks(Settings(device="simulator"))
    assert [(check.verdict, check.code) for check in checks] == [
        ("note", "bluez_too_old"),
        ("ok", "not_needed"),
        ("ok", "ok"),
    ]


@pytest.mark.parametrize(
    ("link", "verdict", "code"),
    [
        (LinkChange("connected", "Littmann"), "ok", "ok"),
        (LinkChange("searching"), "note", "not_in_range"),
        (LinkChange("fault", "refused", "pairing_needed"), "FAULT", "pairing_needed"),
        (LinkChange("fault", "a driver raised"), "FAULT", "device_failed"),
    ],
)
def test_a_running_kiosks_stethoscope_is_left_alone(link, verdict, code):
    with bluez(VirtualStethoscope([])) as stack:
        _, adapter, device = first_checks(Settings(), link)
    assert (adapter.verdict, device.verdict, device.code) == ("ok", verdict, code)
    assert {method for method, _ in stack.calls} == {"GetManagedObjects"}


def test_the_other_parts_faults_have_codes(tmp_path):
    (tmp_path / "state").write_text("a file in the folder's place")
    settings = Settings(device="pipe", state_dir=tmp_path / "state", models=["absent"])
    codes = {check.part: check.code for check in checkup.check_up(settings)}
    assert set(codes.values()) <= set(CODES)
    assert [codes[part] for part in ("device", "models", "disk", "broker")] == [
        "device_failed",
        "models_failed",
        "disk_unwritable",
        "broker_none",
    ]


def test_a_running_kiosk_can_leave_out_its_broker_and_models(tmp_path):
    settings = Settings(device="simulator", state_dir=tmp_path)
    parts = [
        each.part for each in checkup.check_up(settings, probe_broker=False, test_models=False)
    ]
    assert parts == ["system", "adapter", "device", "kernels", "page", "clock", "disk"]


def test_every_code_that_the_bridge_raises_has_plain_words():
    raised = {
        node.args[1].value
        for path in Path(hsbridge.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "SourceError" and node.args[1:]
    }
    assert len(raised) > 15
    assert raised <= set(CODES)

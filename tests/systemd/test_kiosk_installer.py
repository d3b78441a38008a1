"""The kiosk's installer, as a trial under --root."""

import runpy

import pytest

from hsagent.errors import UserError
from hsagent.models.updates.signing import create_key
from hsagent.settings import load_settings
from tests.support.delivery import REPOSITORY


@pytest.fixture
def install(installer):
    return installer("install.sh")


def test_a_second_run_enrols_and_keeps_the_local_settings(install, root, tmp_path):
    config = root / "etc/hsagent/hsagent.toml"
    config.parent.mkdir(parents=True)
    shipped = (REPOSITORY / "systemd/hsagent.toml").read_text()
    config.write_text(shipped.replace('#device = "l', 'device = "l'))  # As version 0.1.0 left it.
    first = install("--screen", "--software-key", key := create_key(tmp_path / "software.key"))
    assert first.returncode == 0, first.stderr
    assert "would run: systemctl enable hsagent.service" in first.stdout
    assert "would run: systemctl enable hsagent-updater.path" in first.stdout
    (root / "opt/hsagent/staged").symlink_to("b")
    assert (root / "etc/xdg/autostart/hsagent-screen.desktop").exists()
    assert (root / "etc/polkit-1/rules.d/40-hsagent.rules").exists()
    assert "would run: usermod -a -G lp hsagent" in first.stdout
    for service in ("cups", "systemd-timesyncd"):
        assert (root / f"etc/systemd/system/{service}.service.d/hsagent.conf").exists()
    assert '\n#device = "littmann"\n' in config.read_text()
    config.write_text(
        config.read_text().replace("#pin", "pin").replace('#device = "l', 'device = "l')
    )

    folder = tmp_path / "enrolment"
    create_key(folder / "signing.key")
    (folder / "enrolment.toml").write_text(
        'version = 1\nkiosk = "k7"\n[broker]\nurl = "mqtts://127.0.0.1:1"\n'
        '[rollout]\npublic_key_file = "signing.pub"\n'
    )
    second = install("--enrolment", folder)
    assert second.returncode == 0, second.stderr
    settings = load_settings(config)
    assert (settings.kiosk, settings.broker.url) == ("k7", "mqtts://127.0.0.1:1")
    assert settings.source.pin == "C0:FF:EE:12:34:56"
    assert '\ndevice = "littmann"\n' in config.read_text()
    assert "# With no url" in config.read_text()
    assert sorted(path.name for path in config.parent.iterdir()) == ["hsagent.toml", "signing.pub"]
    assert settings.rollout.public_key_file.stat().st_mode & 0o777 == 0o640
    assert (root / "opt/hsagent/current").resolve().name == "b"
    assert not (root / "opt/hsagent/staged").is_symlink()
    assert "is the models' key" in install("--software-key", folder / "signing.pub").stderr
    assert (root / "opt/hsagent/software.pub").read_text() == key.read_text()

    (folder / "signing.pub").write_text("spoilt")
    before = config.read_text()
    assert "not an Ed25519 public key" in install("--enrolment", folder).stderr
    assert config.read_text() == before


def test_jetpack_5_gets_a_python_and_a_litert_and_a_failed_upgrade_changes_nothing(
    install, root, tmp_path, program
):
    program("bluetoothctl", "echo bluetoothctl: 5.53")
    first = install(OLD_PYTHON="1", ARM_GLIBC="2.31")
    assert first.returncode == 0, first.stderr
    assert "BlueZ 5.53" in first.stderr and "need 5.55" in first.stderr
    assert "needs 2.34, so ai-edge-litert==2.0.3 was installed" in first.stderr
    assert "tomlkit ai-edge-litert==2.0.3" in (tmp_path / "calls").read_text()

    failed = install(OLD_PYTHON="1", NO_NETWORK="1")
    assert (failed.returncode, "systemctl" in failed.stdout) == (1, False)
    assert (root / "opt/hsagent/current").resolve().name == "a"
    calls = (tmp_path / "calls").read_text()
    assert calls.count("uv python install") == 1
    assert f"bin/python3.11 -m venv --clear {root}/opt/hsagent/a" in calls


def test_an_enrolment_file_that_was_not_copied_whole_is_refused(tmp_path):
    for name in ("enrolment.toml", "hsagent.toml"):
        (tmp_path / name).touch()
    enrol = runpy.run_path(str(REPOSITORY / "systemd/enrol_kiosk.py"))["enrol"]
    with pytest.raises(UserError, match="names no broker"):
        enrol(tmp_path, tmp_path / "hsagent.toml")


def test_a_system_that_no_litert_runs_on_is_refused_before_any_change(install, root):
    refused = install(ARM_GLIBC="2.27")
    assert refused.returncode == 1
    assert "glibc 2.27, and LiteRT needs 2.29" in refused.stderr
    assert not root.exists()


def test_a_browser_that_does_not_start_counts_as_missing(install, program):
    for name in ("chromium", "chromium-browser", "firefox-esr", "firefox", "dpkg-query"):
        program(name, "exit 1")
    assert "--no-install-recommends chromium\n" in install("--screen", NO_NETWORK="1").stdout
    program("firefox", "echo Mozilla Firefox 136")
    found = install("--screen", NO_NETWORK="1").stdout
    assert "Firefox 136" in found and "chromium" not in found


def test_wheels_need_no_compiler_and_no_index(install, root, tmp_path, program):
    program("dpkg-query", "exit 1")
    (wheels := tmp_path / "wheels").mkdir()
    refused = install("--wheels", wheels)
    assert "holds no wheel of hsagent" in refused.stderr and not root.exists()

    (wheels / "hsagent-1.0-cp311-cp311-linux_aarch64.whl").touch()
    done = install("--wheels", wheels)
    assert done.returncode == 0, done.stderr
    assert f"--no-index --find-links {wheels} hsagent[audio]" in (tmp_path / "calls").read_text()
    asked_of_apt = done.stdout.partition("--no-install-recommends")[2].splitlines()[0].split()
    assert "libportaudio2" in asked_of_apt
    assert set(asked_of_apt) <= set(install("--packages").stdout.split()) - {"build-essential"}
    assert "build-essential" in install(NO_NETWORK="1").stdout

"""The server's installer, as a trial under --root, and the keys that it makes and keeps."""

import runpy
import shutil

import pytest

from hsagent.errors import UserError
from hsagent.models.updates.signing import create_key, read_private_key, read_public_key
from hsdashboard.fleet.authority import Authority
from hsdashboard.fleet.enrolment import enrol
from tests.support.delivery import REPOSITORY

SYSTEMD = REPOSITORY / "systemd"
HTTPS_UNIT = "etc/systemd/system/hsdashboard.service.d/https.conf"
prepare = runpy.run_path(str(SYSTEMD / "server_keys.py"))["prepare"]


@pytest.fixture
def install(installer):
    return installer("install-server.sh")


def contents(folder, *patterns):
    return {path: path.read_bytes() for pattern in patterns for path in folder.glob(pattern)}


def test_a_new_server_is_set_up_and_a_second_run_keeps_it(install, root):
    profiles = root / "etc/apparmor.d"
    (profiles / "local").mkdir(parents=True)
    (profiles / "mosquitto").touch()
    (profiles / "local/mosquitto").write_text("/srv/theirs r,")
    first = install("fleet.example.org", "--admin", "ada")
    assert first.returncode == 0, first.stderr
    assert "Sign in as ada with this password" in first.stdout
    assert "would run: apparmor_parser --replace" in first.stdout
    tls = root / "etc/hsdashboard/tls"
    assert {path.stat().st_mode & 0o077 for path in tls.glob("*.key")} == {0}
    rule = (profiles / "local/hsagent-mosquitto").read_text()
    read = {
        line.rpartition("/")[2]
        for line in (SYSTEMD / "mosquitto/hsagent.conf").read_text().splitlines()
        if "/etc/hsdashboard/tls/" in line
    }
    assert set(rule[rule.index("{") + 1 : rule.index("}")].split(",")) == read

    kept = contents(tls, "ca.*", "broker.*", "dashboard.*", "signing.*", "web-ca.*")
    kept |= contents(root, HTTPS_UNIT, "etc/apparmor.d/local/*")
    second = install()
    assert second.returncode == 0, second.stderr
    assert "password" not in second.stdout
    assert len(kept) == 13 and kept == {path: path.read_bytes() for path in kept}
    assert (profiles / "local/mosquitto").read_text().startswith("/srv/theirs r,\ninclude")
    assert (root / "opt/hsdashboard/bin/hsdashboard").resolve().parts[-3] == "b"


def test_a_server_set_up_by_hand_keeps_its_settings_and_gets_the_new_rules(install, root):
    Authority.create(root / "etc/hsdashboard/tls", ["old.example"])
    theirs = {
        "etc/hsdashboard/hsdashboard.env": "HSDASHBOARD_PORT=9000\n",
        "etc/mosquitto/conf.d/hsagent.conf": "listener 8884 10.0.0.1\n",
    }
    replaced = {
        "etc/mosquitto/hsagent.acl": "pattern write hsagent/v1/%u/result\nuser nagios\n",
        "etc/systemd/system/hsdashboard.service": "",
        "opt/hsdashboard/pyvenv.cfg": "",
        "opt/hsdashboard/bin/hsdashboard": "the old program",
    }
    for name, text in (theirs | replaced).items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    (root / "usr/local/bin").mkdir(parents=True)
    (root / "usr/local/bin/hsdashboard").symlink_to(root / "opt/hsdashboard/bin/hsdashboard")

    assert install(NO_NETWORK="1").returncode == 1
    assert {name: (root / name).read_text() for name in replaced} == replaced
    done = install()
    assert done.returncode == 0, done.stderr
    assert {name: (root / name).read_text() for name in theirs} == theirs
    assert not (root / HTTPS_UNIT).exists()
    acl = root / "etc/mosquitto/hsagent.acl"
    assert acl.read_text() == (SYSTEMD / "mosquitto/hsagent.acl").read_text()
    assert "previous:\nuser nagios\n" in done.stderr
    assert "nagios" in acl.with_suffix(".acl.previous").read_text()
    assert not (root / "usr/local/bin/hsdashboard").is_symlink()
    assert (root / "opt/hsdashboard/bin/hsdashboard").resolve().parts[-3] == "a"
    assert "data is in SQLite" in install("--postgresql").stderr


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((), "give the name or address"),
        (("https://fleet.example.org",), "no host name"),
        (("fleet.example.org:8883",), "no host name"),
        (("a.example", "--admin", "--https"), "--admin needs a value"),
        (("a.example", "--web-cert", "web.crt"), "go together"),
        (("a.example", "--signing-key", "absent.pub"), "no file absent.pub"),
    ],
)
def test_a_mistake_is_named_before_any_change(install, root, arguments, cause):
    refused = install(*arguments)
    assert (refused.returncode, cause in refused.stderr, root.exists()) == (1, True, False)


def test_a_kiosk_is_enrolled_with_the_key_that_was_made(tmp_path):
    tls = tmp_path / "tls"
    assert prepare(tls, "", "", "", "Fleet.Example") == "fleet.example"
    enrol(Authority(tls), "k1", tmp_path / "k1", None, None)
    signature = read_private_key(tls / "signing.key").sign(b"a model")
    read_public_key(tmp_path / "k1/signing.pub").verify(signature, b"a model")
    assert "mqtts://fleet.example:8883" in (tmp_path / "k1/enrolment.toml").read_text()


def test_a_fleet_never_gets_a_second_signing_key(tmp_path, capsys):
    authority = Authority.create(tls := tmp_path / "tls", ["old.example"])
    enrol(authority, "k1", tmp_path / "k1", None, theirs := create_key(tmp_path / "theirs.key"))
    prepare(tls, "", "", "")
    assert "--signing-key" in capsys.readouterr().err
    assert not list(tls.glob("signing.*"))
    prepare(tls, theirs, "", "")
    with pytest.raises(UserError, match="is another key"):
        prepare(tls, create_key(tmp_path / "other.key"), "", "")
    assert (tls / "signing.pub").read_bytes() == theirs.read_bytes()


def test_a_new_name_keeps_the_old_and_a_lost_authority_is_not_replaced(tmp_path):
    prepare(tls := tmp_path / "tls", "", "", "", "old.example")
    prepare(tls, "", "", "", "new.example")
    assert Authority(tls).hosts[:2] == ["new.example", "old.example"]
    with pytest.raises(UserError, match="not a PEM certificate and its key"):
        prepare(tls, "", tls / "web.crt", tls / "broker.key")
    shutil.move(tls / "ca.key", tmp_path)
    with pytest.raises(UserError, match=r"ca\.key is missing"):
        prepare(tls, "", "", "", "new.example")
